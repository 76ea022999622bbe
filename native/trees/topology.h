// A binary tree, as jaxalign/mcmc/_topology.py defines it. A branch has the number of the node below it.
#pragma once

#include <array>
#include <vector>

namespace jaxalign::trees {

constexpr int kAboveTheRoot = -1;

class Topology {
 public:
  // Throws unless each inner node has two children, and the root is above them all.
  explicit Topology(std::vector<int> parents);

  int nodes() const { return static_cast<int>(parents_.size()); }
  int root() const { return root_; }
  int parent(int node) const { return parents_[node]; }
  bool is_tip(int node) const { return node < (nodes() + 1) / 2; }
  const std::array<int, 2>& children(int node) const { return children_[node]; }
  int sibling(int node) const { return children_[parent(node)][0] + children_[parent(node)][1] - node; }
  int far_end(int node, int branch) const { return branch == node ? parent(node) : branch; }

  std::array<int, 2> other_branches(int node, int branch) const;
  int branch_toward(int node, int target) const;
  std::vector<int> preorder() const;

 private:
  std::vector<int> parents_;
  std::vector<std::array<int, 2>> children_;
  int root_ = -1;
};

}  // namespace jaxalign::trees
