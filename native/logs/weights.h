// A lattice in logarithms, as jaxalign/dp/logs/_log_weights.py describes it.
#pragma once

#include <vector>

#include "sweep/lattice.h"

namespace jaxalign::logs {

struct Graph {
  explicit Graph(Arrays& operands);

  int states() const { return static_cast<int>(moves.rows); }
  Move move(int state) const { return static_cast<Move>(moves[state]); }
  bool uses(size_t table, int state) const { return users[table * moves.rows + state] != 0; }

  const Ints moves, links, users, lengths;
};

// The weights themselves, or their counts, or a direction in which they change.
struct Weights {
  Weights(Arrays& arrays, const Graph& graph, const Weights* like = nullptr);

  void fill(double value) const;

  const Reals start, transitions, end, empty, by_row, by_column;
  std::vector<Reals> tables;
};

// Whether the lengths fit, and no weight that is in use is NaN or plus infinity. The sweep checks the emissions.
bool are_valid(const Graph& graph, const Weights& weights);

}  // namespace jaxalign::logs
