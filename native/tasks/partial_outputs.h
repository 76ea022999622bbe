// The arrays that take one pair's derivatives.
#pragma once

#include <vector>

#include "tasks/tasks.h"

namespace jaxalign {

struct PartialOutputs {
  Reals log_total;
  Reals start;
  Reals transitions;
  Reals end;
  Reals empty;
  std::vector<int> wanted;       // the states whose emissions are differentiated
  std::vector<Reals> emissions;  // for each of those, a table or two sets of vectors

  void fill(double value) const {
    for (const Reals& array : {start, transitions, end, empty}) array.fill(value);
    for (const Reals& array : emissions) array.fill(value);
  }
};

inline PartialOutputs read_partial_outputs(const Lattice& lattice, const Ints& is_wanted, Arrays& results) {
  PartialOutputs outputs;
  outputs.log_total = results.reals({});
  outputs.start = results.reals({lattice.states});
  outputs.transitions = results.reals({lattice.states, lattice.states});
  outputs.end = results.reals({lattice.states});
  outputs.empty = results.reals({});
  const auto add_like = [&](const Reals& array) {
    outputs.emissions.push_back(results.reals({array.rows, array.columns}));
  };
  for (int state = 0; state < lattice.states; ++state) {
    const Emission& emission = lattice.emissions[state];
    if (is_wanted[state] == 0 || emission.kind == Kind::kOnes) continue;
    outputs.wanted.push_back(state);
    add_like(emission.kind == Kind::kTable ? emission.table : emission.x_vectors);
    if (emission.kind == Kind::kVectors) add_like(emission.y_vectors);
  }
  return outputs;
}

// The derivative by a weight of zero can be astronomical. It is kept well below overflow, so that the chain rule can
// still multiply it by a tangent of zero.
inline void write_partial(double partial, int64_t index, const Reals& weights, const Reals& target) {
  const double huge = target.is_double ? 0x1p990 : 0x1p94;
  target.set(index, weights[index] == 0 ? std::clamp(partial, -huge, huge) : partial);
}

// A derivative is a count over a weight, so the counts that can be left out shrink with the smallest weight.
inline double negligible_count(const Lattice& lattice, const std::vector<int>& wanted) {
  double smallest = 1;
  for (int from = 0; from < lattice.states; ++from) {
    smallest = std::min(smallest, lattice.start[from]);
    for (int to = 0; to < lattice.states; ++to) {
      if (lattice.is_linked(from, to)) smallest = std::min(smallest, lattice.transition(from, to));
    }
  }
  for (const int state : wanted) {
    const Emission& emission = lattice.emissions[state];
    if (emission.kind == Kind::kVectors) return 0;
    for (int64_t k = 0; k < emission.table.size(); ++k) smallest = std::min(smallest, emission.table[k]);
  }
  return smallest * rounding_error(lattice);
}

}  // namespace jaxalign
