#include "trees/window.h"

#include <numeric>

namespace jaxalign::trees {
namespace {

Links with_itself(int32_t length) {
  Links links;
  links.is_linked.assign(length + 1, true);
  links.is_linked[0] = false;
  links.passed.resize(length + 1);
  std::iota(links.passed.begin(), links.passed.end(), 0);
  links.total = length;
  return links;
}

Branch weights_between(Branch weights, bool is_root, const BranchCut& cut) {
  const int move = is_root ? kInsert : kMatch;
  for (int k = 0; k < 4 && cut.has_anchor[0]; ++k) weights.steps[kEdge][k] = weights.steps[move][k];
  for (int k = 0; k < 4 && cut.has_anchor[1]; ++k) weights.steps[k][kEdge] = weights.steps[k][move];
  if (cut.lacks_anchor[1] && weights.steps[kInsert][kDelete] == 0) weights.steps[kInsert][kEdge] = 0;
  if (!cut.has_anchor[0] && !cut.has_anchor[1]) return weights;
  weights.by_length[0] = 1;
  weights.by_length[1] = weights.by_length[2];
  for (auto& row : weights.scale) row[0] = row[1] = 1;
  return weights;
}

Missing missing_between(const Missing& whole, const BranchCut& cut) {
  Missing missing;
  for (int32_t place = cut.residues[0]; place <= cut.residues[1]; ++place) missing.weights.push_back(whole.at(place));
  if (cut.lacks_anchor[0]) missing.weights.front() = 1;
  if (cut.lacks_anchor[1]) missing.weights.back() = 1;
  while (!missing.weights.empty() && !(missing.weights.back() > 0)) missing.weights.pop_back();
  return missing;
}

}  // namespace

Anchors::Anchors(const Problem& problem) : problem_(&problem), of_root_(problem.topology.nodes()) {
  const Topology& tree = problem.topology;
  for (const int node : tree.preorder()) {
    const Path& path = problem.paths[node];
    of_root_[node] =
        node == tree.root() ? with_itself(path.size()) : of_root_[tree.parent(node)].then(Links(path, false));
  }
  for (int tip = 0; tree.is_tip(tip); ++tip) longest_ = of_root_[tip].total > of_root_[longest_].total ? tip : longest_;
}

int32_t Anchors::anchor_at(int32_t residue, int32_t flank, int outward) const {
  const Links& longest = of_root_[longest_];
  const int64_t anchor =
      std::lower_bound(longest.passed.begin(), longest.passed.end(), residue) - longest.passed.begin();
  if (anchor > longest.length() || longest.passed[anchor] != residue || !longest.is_linked[anchor]) return 0;
  const int64_t outer = std::clamp<int64_t>(anchor + int64_t{flank} * outward, 0, longest.length());
  for (size_t node = 0; node < of_root_.size(); ++node) {
    const Links& links = of_root_[node];
    const int32_t place = links.passed[anchor];
    const bool has = links.is_linked[anchor];
    const bool is_beyond_its_ends = (place == 0 || place == links.total) && problem_->missing_of(node).is_open(place);
    if (!(has || is_beyond_its_ends) || std::abs(links.passed[outer] - place) != (has ? flank : 0)) return 0;
  }
  return anchor;
}

int32_t Anchors::column_of(int branch, int32_t anchor) const {
  if (branch == problem_->topology.root()) return anchor - 1;
  const Path& path = problem_->paths[branch];
  int32_t column = -1;
  for (int32_t left = of_root_[problem_->topology.parent(branch)].passed[anchor]; left > 0;) {
    left -= path[++column] != kInsert;
  }
  return column;
}

std::optional<Cut> Anchors::cut_for(const Window& window) const {
  if (window.ends[0] >= window.ends[1]) return {};
  const bool is_inner[2] = {window.ends[0] > 0, window.ends[1] <= of_root_[longest_].total};
  int32_t anchors[2] = {};
  for (int side = 0; side < 2; ++side) {
    if (is_inner[side] && !(anchors[side] = anchor_at(window.ends[side], window.flank, 2 * side - 1))) return {};
  }
  Cut cut(of_root_.size());
  std::vector<int32_t> lengths;
  for (size_t node = 0; node < cut.size(); ++node) {
    const Links& links = of_root_[node];
    BranchCut& own = cut[node];
    for (int side = 0; side < 2; ++side) {
      own.has_anchor[side] = is_inner[side] && links.is_linked[anchors[side]];
      own.lacks_anchor[side] = is_inner[side] && !own.has_anchor[side];
    }
    own.residues[0] = links.passed[anchors[0]];
    own.residues[1] = is_inner[1] ? links.passed[anchors[1]] - own.has_anchor[1] : links.total;
    if (problem_->topology.is_tip(node)) lengths.push_back(own.residues[1] - own.residues[0]);
  }
  std::sort(lengths.begin(), lengths.end());
  if (std::unique(lengths.begin(), lengths.end()) - lengths.begin() < window.fewest_lengths) return {};
  for (size_t node = 0; node < cut.size(); ++node) {
    cut[node].columns[0] = is_inner[0] ? column_of(node, anchors[0]) + 1 : 0;
    cut[node].columns[1] = is_inner[1] ? column_of(node, anchors[1]) : problem_->paths[node].size();
  }
  return cut;
}

Problem within(const Problem& whole, const Cut& cut) {
  std::vector<Path> paths;
  std::vector<int32_t> first_residues;
  std::vector<Branch> weights;
  std::vector<Missing> missing;
  for (int node = 0; node < whole.topology.nodes(); ++node) {
    const BranchCut& own = cut[node];
    paths.emplace_back(whole.paths[node].begin() + own.columns[0], whole.paths[node].begin() + own.columns[1]);
    first_residues.push_back(own.residues[0]);
    weights.push_back(weights_between(whole.weights_of(node), node == whole.topology.root(), own));
    missing.push_back(missing_between(whole.missing_of(node), own));
  }
  return Problem(whole, std::move(paths), std::move(first_residues), std::move(weights), std::move(missing));
}

bool put_back(Problem& whole, const Cut& cut, const std::vector<Path>& part) {
  for (size_t node = 0; node < cut.size(); ++node) {
    const int64_t outside = whole.paths[node].size() - (cut[node].columns[1] - cut[node].columns[0]);
    if (outside + static_cast<int64_t>(part[node].size()) >= whole.capacity) return false;
  }
  for (size_t node = 0; node < cut.size(); ++node) {
    Path& path = whole.paths[node];
    const auto place = path.erase(path.begin() + cut[node].columns[0], path.begin() + cut[node].columns[1]);
    path.insert(place, part[node].begin(), part[node].end());
  }
  return true;
}

}  // namespace jaxalign::trees
