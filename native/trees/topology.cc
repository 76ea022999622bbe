#include "trees/topology.h"

#include "call/arrays.h"

namespace jaxalign::trees {

Topology::Topology(std::vector<int> parents) : parents_(std::move(parents)), children_(parents_.size(), {-1, -1}) {
  constexpr char kNoTree[] = "the parents are no binary tree";
  for (int node = 0; node < nodes(); ++node) {
    const int above = parent(node);
    if (above == kAboveTheRoot) root_ = node;
    if (above < 0) continue;
    require(above < nodes() && !is_tip(above) && children_[above][1] < 0, kNoTree);
    children_[above][children_[above][0] >= 0] = node;
  }
  require(root_ >= 0, kNoTree);
  for (int node = 0; node < nodes(); ++node) {
    require(is_tip(node) || children_[node][1] >= 0, kNoTree);
  }
  require(preorder().size() == parents_.size(), kNoTree);
}

std::array<int, 2> Topology::other_branches(int node, int branch) const {
  const auto [first, second] = children(node);
  return {first == branch ? node : first, second == branch ? node : second};
}

int Topology::branch_toward(int node, int target) const {
  int below = target;
  while (parent(below) != node && parent(below) >= 0) below = parent(below);
  return parent(below) == node ? below : node;
}

std::vector<int> Topology::preorder() const {
  std::vector<int> order, pending = {root_};
  while (!pending.empty()) {
    const int node = pending.back();
    pending.pop_back();
    order.push_back(node);
    if (!is_tip(node)) pending.insert(pending.end(), children(node).begin(), children(node).end());
  }
  return order;
}

}  // namespace jaxalign::trees
