// One step of Forward and one of Backward, for any graph of states. The recursion is that of jaxalign/dp/scan/_scan.py.
//
// `kRows` is the number of rows in a lane, which are then summed in registers; or it is 1, which serves any number.
#pragma once

#include <vector>

#include "sweep/emissions.h"
#include "sweep/front.h"

namespace jaxalign {

// A vector for each state and each row of a lane.
template <class Real>
struct ByState {
  Vector<Real>* data;
  size_t stride;
  Vector<Real>* operator[](int state) const { return data + state * stride; }
};

// The Forward values of one step: value = arriving * emitted, and all are to be multiplied by 2^exponent.
template <class Real>
struct ForwardCells {
  Integers<Real> exponent;
  ByState<Real> arriving;
  ByState<Real> emitted;
  ByState<Real> value;
};

// The Backward values of one step, times 2^exponent.
template <class Real>
struct BackwardCells {
  Integers<Real> exponent;
  ByState<Real> onward;  // the weight of finishing from a cell, if the next column has this state
  ByState<Real> value;   // the same, if the column that ends in the cell has this state
};

// The cell in which a sweep begins, if the step holds it.
struct Seed {
  int lane = -1;
  int row = 0;
  bool is_here() const { return lane >= 0; }
};

template <int kRows, class Semiring, class Real>
JAXALIGN_INLINE void sum_over_links(typename Graph<Real>::Links links, ByState<Real> sources, int rows,
                                    Vector<Real>* target) {
  for (int first = 0; first < rows; first += kRows) {
    Vector<Real> sums[kRows] = {};
    for (const Link<Real>& link : links) {
      const Vector<Real>* source = sources[link.state] + first;
      for (int r = 0; r < kRows; ++r) sums[r] = Semiring::add(sums[r], source[r] * link.weight);
    }
    for (int r = 0; r < kRows; ++r) target[first + r] = sums[r];
  }
}

template <int kRows, class Semiring, class Real>
void forward_step(const Graph<Real>& graph, std::vector<Profile<Real>>& profiles, const Strip<Real>& strip, int step,
                  const Real* inflow, Front<Real, Direction::kForward>& front, ForwardCells<Real>& cells) {
  using V = Vector<Real>;
  const int rows = kRows > 1 ? kRows : strip.rows;
  const bool holds_origin = step == 0 && strip.first_row == 0;
  const V own = front.receive(strip, step, inflow);
  if (holds_origin) front.exponent[0] = 0;
  cells.exponent = front.exponent;
  const ByState<Real> arriving = cells.arriving;
  const ByState<Real> emitted = cells.emitted;
  const ByState<Real> value = cells.value;
  for (size_t state = 0; state < profiles.size(); ++state) {
    profiles[state].template weigh<kRows>(step, emitted[static_cast<int>(state)]);
  }

  for (const int state : graph.advancing) {
    V* slots = front.slots(state);
    const V* sources = graph.moves[state] == kMatch ? slots : slots + 1;
    for (int r = 0; r < rows; ++r) {
      const V here = sources[r] * own;
      arriving[state][r] = here;
      value[state][r] = here * emitted[state][r];
    }
    slots[0] = front.entering(state);
  }

  for (const int state : graph.deleting) {
    V* slots = front.slots(state);
    sum_over_links<kRows, Semiring, Real>(graph.links_with_advancing(state), value, rows, slots + 1);
    if (holds_origin) slots[1][0] = graph.seeds[state];
    arriving[state][0] = front.entering(state);
    value[state][0] = front.entering(state) * emitted[state][0];
  }
  for (int r = 0; r < rows; ++r) {
    for (const int state : graph.deleting) {
      V leaving = front.slots(state)[r + 1];
      for (const Link<Real>& link : graph.links_with_deleting(state)) {
        leaving = Semiring::add(leaving, value[link.state][r] * link.weight);
      }
      if (r + 1 < rows) {
        arriving[state][r + 1] = leaving;
        value[state][r + 1] = leaving * emitted[state][r + 1];
      } else {
        front.slots(state)[rows] = leaving;
      }
    }
  }

  V largest{};
  for (const int state : graph.advancing) {
    V* slots = front.slots(state);
    sum_over_links<kRows, Semiring, Real>(graph.links(state), value, rows, slots + 1);
    if (holds_origin) slots[1][0] = graph.seeds[state];
    V largest_here = slots[0];
    for (int r = 1; r <= rows; ++r) largest_here = larger(largest_here, slots[r]);
    largest = larger(largest, largest_here);
  }
  front.largest = largest;
}

// The mirror image of forward_step, in which row r has slot `rows - r`. It has exponents of its own, so that the
// derivative by a weight of zero is exact too.
template <int kRows, class Real>
void backward_step(const Graph<Real>& graph, ByState<Real> emitted, const Strip<Real>& strip, int step,
                   const Real* inflow, Seed seed, Front<Real, Direction::kBackward>& front,
                   BackwardCells<Real>& cells) {
  using V = Vector<Real>;
  const int rows = kRows > 1 ? kRows : strip.rows;
  const V own = front.receive(strip, step, inflow);
  if (seed.is_here()) front.exponent[seed.lane] = 0;
  cells.exponent = front.exponent;
  const ByState<Real> onward = cells.onward;
  const ByState<Real> value = cells.value;

  for (const int state : graph.advancing) {
    V* slots = front.slots(state);
    const V* sources = graph.moves[state] == kMatch ? slots : slots + 1;
    for (int r = 0; r < rows; ++r) onward[state][r] = sources[rows - 1 - r] * own;
    slots[0] = front.entering(state);
  }

  for (const int state : graph.deleting) {
    sum_over_links<kRows, Sum, Real>(graph.links_with_advancing(state), onward, rows, value[state]);
    if (seed.is_here()) value[state][seed.row][seed.lane] = graph.seeds[state];
    onward[state][rows - 1] = front.entering(state);
  }
  for (int r = rows - 1; r >= 0; --r) {
    for (const int state : graph.deleting) {
      V here = value[state][r];
      for (const Link<Real>& link : graph.links_with_deleting(state)) here += onward[link.state][r] * link.weight;
      value[state][r] = here;
      (r > 0 ? onward[state][r - 1] : front.slots(state)[rows]) = here * emitted[state][r];
    }
  }

  V largest{};
  for (const int state : graph.advancing) {
    V* slots = front.slots(state);
    sum_over_links<kRows, Sum, Real>(graph.links(state), onward, rows, value[state]);
    if (seed.is_here()) value[state][seed.row][seed.lane] = graph.seeds[state];
    V largest_here = slots[0];
    for (int r = 0; r < rows; ++r) {
      const V entering = value[state][r] * emitted[state][r];
      slots[rows - r] = entering;
      largest_here = larger(largest_here, entering);
    }
    largest = larger(largest, largest_here);
  }
  front.largest = largest;
}

}  // namespace jaxalign
