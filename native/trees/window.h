// Cutting a stretch out of a history and putting it back, as jaxalign/mcmc/moves/_windows.py defines it.
#pragma once

#include <optional>

#include "trees/star.h"

namespace jaxalign::trees {

struct Window {
  int32_t ends[2], flank, fewest_lengths;
};

// Where a window lies on one branch. Each array is for its two sides.
struct BranchCut {
  int32_t columns[2], residues[2];
  bool has_anchor[2], lacks_anchor[2];
};
using Cut = std::vector<BranchCut>;

// The columns of a history, by the residues of its root. It is out of date once a path changes.
class Anchors {
 public:
  explicit Anchors(const Problem& problem);

  // None if the window may not be used.
  std::optional<Cut> cut_for(const Window& window) const;

 private:
  // The root's residue in the anchor that has this residue of the longest tip, or 0. `outward` is -1 or 1.
  int32_t anchor_at(int32_t residue, int32_t flank, int outward) const;
  int32_t column_of(int branch, int32_t anchor) const;

  const Problem* problem_;
  std::vector<Links> of_root_;  // to each node
  int longest_ = 0;
};

Problem within(const Problem& whole, const Cut& cut);

// Returns whether the paths fit the capacity. If not, they stay as they were.
bool put_back(Problem& whole, const Cut& cut, const std::vector<Path>& part);

}  // namespace jaxalign::trees
