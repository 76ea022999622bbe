// The pair HMM of the three branches at an inner node, as jaxalign/mcmc/_three_way.py defines it.
#pragma once

#include "trees/paths.h"

namespace jaxalign::trees {

// What a column holds on one branch, as the node sees it.
constexpr int kBoth = kMatch, kNeighbour = kInsert, kNode = kDelete, kNoPart = -1;
// A state is the latest column of each branch. The last, a residue of the node alone, is summed out, and its number
// then stands for the end.
constexpr int kSilent = 26, kEnd = 26, kStates = 27;

constexpr int latest(int state, int branch) {
  return branch == 0 ? state / 9 : branch == 1 ? state / 3 % 3 : state % 3;
}

// What the column that leads to a state holds on a branch.
constexpr int held(int state, int branch) {
  for (int alone = 2; alone >= 0; --alone) {
    if (latest(state, alone) == kNeighbour) return branch == alone ? kNeighbour : kNoPart;
  }
  return latest(state, branch);
}

constexpr bool has_residue(int state, int branch) {
  return held(state, branch) == kBoth || held(state, branch) == kNeighbour;
}

// Bit k says whether neighbour k has a residue. It is 0 for a state that emits only y.
constexpr int kind_of(int state) {
  return has_residue(state, 0) + 2 * has_residue(state, 1);
}

// A column leaves the state of the branches that it is no part of.
constexpr bool follows(int before, int after) {
  for (int branch = 0; branch < 3; ++branch) {
    if (held(after, branch) == kNoPart && latest(before, branch) != latest(after, branch)) return false;
  }
  return true;
}

// The states that are possible in a row of one kind: first those that enter it, then those that move along it.
struct RowStates {
  static constexpr int kMost = 14;
  int entering = 0, count = 0;
  int states[kMost] = {};
  int in_order[kMost] = {};  // the places in `states`, by the states' numbers
};

// What does not depend on the weights.
struct Graph {
  int columns[kStates][3] = {};
  int kinds[kStates] = {};
  bool is_linked[kStates][kStates] = {};  // directly, or through silent columns
  RowStates rows[4];

  constexpr Graph() {
    for (int u = 0; u < kStates; ++u) {
      for (int branch = 0; branch < 3; ++branch) columns[u][branch] = held(u, branch);
      kinds[u] = kind_of(u);
      for (int v = 0; v < kStates; ++v) {
        is_linked[u][v] = follows(u, v) || follows(kSilent, v);
      }
    }
    for (int kind = 1; kind < 4; ++kind) list_states(kind, rows[kind]);
  }

 private:
  constexpr void list_states(int kind, RowStates& row) {
    for (int u = 0; u < kSilent; ++u) {
      if (kinds[u] == kind) row.states[row.count++] = u;
    }
    row.entering = row.count;
    for (int v = 0; v < kSilent; ++v) {
      bool is_reached = false;
      for (int k = 0; k < row.entering; ++k) is_reached |= is_linked[row.states[k]][v];
      if (kinds[v] == 0 && is_reached) row.states[row.count++] = v;
    }
    for (int k = 0; k < row.count; ++k) {
      int rank = 0;
      for (int other = 0; other < row.count; ++other) rank += row.states[other] < row.states[k];
      row.in_order[rank] = k;
    }
  }
};

inline constexpr Graph kGraph;

// From each state to each state, and last to the end.
struct ThreeWay {
  double direct[kStates][kStates];  // with no silent column in between
  double summed[kStates][kStates];  // with any number of them
  double again;                     // the weight of one more silent column

  // From each branch's steps, as the node sees them.
  explicit ThreeWay(const double (&steps)[3][4][4]);
};

}  // namespace jaxalign::trees
