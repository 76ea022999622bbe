// Three plain states, with their weights moved about so that leaving a match weighs 1. That saves three of the ten
// multiplications in a cell. Each path weighs what it did: entering a state is divided by the transition to it from a
// match, and that is given back by the emission of a match, or on leaving a gap.
#pragma once

#include "sweep/graph.h"

namespace jaxalign {

class FreeMatches {
 public:
  // A lattice of another shape is left as it is.
  explicit FreeMatches(const Lattice& original) : lattice(original) {
    constexpr double kSmallest = 1e-9;  // so that no weight leaves float32's range by it
    is_used_ = has_three_plain_states(original);
    for (int to = 0; is_used_ && to < 3; ++to) {
      from_match_[to] = original.transition(kMatch, to);
      is_used_ = from_match_[to] >= kSmallest && from_match_[to] <= 1;
    }
    if (!is_used_) return;
    for (int from = 0; from < 3; ++from) {
      start_[from] = original.start[from] * on_entering(from);
      end_[from] = original.end[from] * on_leaving(from);
      for (int to = 0; to < 3; ++to) {
        transitions_[3 * from + to] = original.transition(from, to) * on_leaving(from) / from_match_[to];
      }
    }
    lattice.emissions[kMatch].table_factor = from_match_[kMatch];
    lattice.has_free_matches = true;
    lattice.start = {{3, 1}, start_, true};
    lattice.transitions = {{3, 3}, transitions_, true};
    lattice.end = {{3, 1}, end_, true};
  }
  FreeMatches(const FreeMatches&) = delete;
  FreeMatches& operator=(const FreeMatches&) = delete;

  // The factors on the weights, which also turn a derivative by a new weight into that by the original.
  double on_entering(int state) const { return is_used_ ? 1 / from_match_[state] : 1; }
  double on_leaving(int state) const { return is_used_ && state != kMatch ? from_match_[state] : 1; }

  Lattice lattice;

 private:
  bool is_used_;
  double from_match_[3];
  double start_[3];
  double transitions_[9];
  double end_[3];
};

}  // namespace jaxalign
