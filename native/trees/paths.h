// The path of one branch of a tree, as jaxalign/mcmc/_links.py and _branches.py define it.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "call/arrays.h"

namespace jaxalign::trees {

// The moves, with the parent as x; and the start of a path, or its end.
constexpr int kMatch = 0, kInsert = 1, kDelete = 2, kEdge = 3;

using Path = std::vector<int8_t>;

// The moves of a row, up to its padding.
Path path_in(const Ints& rows, int64_t row);

// A branch, by the residues of one of its nodes. Entry 0 stands for the start.
struct Links {
  std::vector<char> is_linked;
  std::vector<int32_t> passed;  // how many of the neighbour's residues lie in this column or before
  int32_t total = 0;            // of the neighbour's residues

  Links() = default;
  Links(const Path& path, bool is_above);

  int32_t length() const { return static_cast<int32_t>(passed.size()) - 1; }

  // The links to the node beyond the neighbour, from the neighbour's own.
  Links then(const Links& onward) const;
};

// How a node was observed, as in jaxalign/trees/_observation.py: for each place between its residues, the weight of a
// stretch that is missing there. An inner node has no entries.
struct Missing {
  std::vector<double> weights;

  double at(size_t place) const { return place < weights.size() ? weights[place] : 0; }
  bool is_open(size_t place) const { return at(place) > 0; }
};

// One row of an array. It has no entries if nothing can be missing.
Missing missing_in(const Reals& rows, int64_t row);

// The weight of the stretches that a tip lacks, and the steps that its path takes without those.
struct Steps {
  double log_missing = 0;
  int32_t counts[4][4] = {};

  Steps(const Path& path, const Missing& missing);
};

struct Branch {
  double steps[4][4], by_length[3], scale[2][2];

  double log_weight(const Path& path, const Missing& missing) const;
  // A star's lattice starts each branch as if after a match, and knows nothing of empty sequences.
  double log_start_left_out(const Path& path) const;
};

std::vector<Branch> read_branches(Arrays& operands, int64_t count);

}  // namespace jaxalign::trees
