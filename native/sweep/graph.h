// The states and links of a lattice, as lists that a step can loop over.
#pragma once

#include <vector>

#include "sweep/lattice.h"
#include "sweep/simd.h"

namespace jaxalign {

// The two semirings. Both multiply weights; one sums over paths, and the other keeps the best.
struct Sum {
  template <class V>
  static JAXALIGN_INLINE V add(V a, V b) {
    return a + b;
  }
};

struct Best {
  template <class V>
  static JAXALIGN_INLINE V add(V a, V b) {
    return larger(a, b);
  }
};

enum class Direction { kForward, kBackward };

template <class Real>
struct Link {
  int state;  // at its other end
  Real weight;
};

// Forward follows the links that come into each state, and Backward those that leave it.
template <class Real>
class Graph {
 public:
  struct Links {
    const Link<Real>* first;
    const Link<Real>* stop;
    const Link<Real>* begin() const { return first; }
    const Link<Real>* end() const { return stop; }
  };

  Graph(const Lattice& lattice, Direction direction) {
    for (std::vector<int>* list : {&advancing, &deleting, &crossing}) list->reserve(lattice.states);
    moves.reserve(lattice.states);
    seeds.reserve(lattice.states);
    starts_.reserve(2 * lattice.states + 1);
    links_.reserve(lattice.transitions.size());
    for (int state = 0; state < lattice.states; ++state) {
      const Move move = lattice.move(state);
      (move == kDelete ? deleting : advancing).push_back(state);
      if (move != kInsert) crossing.push_back(state);
      moves.push_back(move);
      seeds.push_back(static_cast<Real>(direction == Direction::kForward ? lattice.start[state] : lattice.end[state]));
    }
    for (int state = 0; state < lattice.states; ++state) {
      for (const std::vector<int>* others : {&advancing, &deleting}) {
        starts_.push_back(links_.size());
        for (const int other : *others) {
          const double weight =
              direction == Direction::kForward ? lattice.transition(other, state) : lattice.transition(state, other);
          if (weight != 0) links_.push_back({other, static_cast<Real>(weight)});
        }
      }
    }
    starts_.push_back(links_.size());
  }

  Links links(int state) const { return between(2 * state, 2 * state + 2); }
  Links links_with_advancing(int state) const { return between(2 * state, 2 * state + 1); }
  Links links_with_deleting(int state) const { return between(2 * state + 1, 2 * state + 2); }

  std::vector<Move> moves;
  std::vector<int> advancing;  // match and insert states, which move to another column
  std::vector<int> deleting;   // delete states, which stay in their column, and so are computed row by row
  std::vector<int> crossing;   // match and delete states, which move to another row
  std::vector<Real> seeds;     // the weight of each state where the sweep begins

 private:
  Links between(int first, int stop) const { return {links_.data() + starts_[first], links_.data() + starts_[stop]}; }

  std::vector<Link<Real>> links_;
  std::vector<size_t> starts_;
};

// The commonest shape has steps of its own: match, insert and delete, with a table for matches and ones for gaps.
inline bool has_three_plain_states(const Lattice& lattice) {
  if (lattice.states != 3) return false;
  for (const Move move : {kMatch, kInsert, kDelete}) {
    const Emission& emission = lattice.emissions[move];
    if (emission.move != move || emission.kind != (move == kMatch ? Kind::kTable : Kind::kOnes)) return false;
  }
  return true;
}

}  // namespace jaxalign
