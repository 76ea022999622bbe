// The steps of steps.h for three plain states, with each row computed in registers. The rows of a lane are a multiple
// of kRun. The cell in which a sweep begins is left to the general steps, which use the same Front.
#pragma once

#include "sweep/steps.h"

namespace jaxalign {

template <class Real>
struct ThreeStates {
  using V = Vector<Real>;

  using ForwardFront = Front<Real, Direction::kForward>;

  explicit ThreeStates(const Lattice& lattice) {
    if (!has_three_plain_states(lattice)) return;
    leaves_matches_freely = lattice.has_free_matches;
    for (int to = 0; to < 3; ++to) {
      for (int from = 0; from < 3; ++from) t[from][to] = broadcast<V>(static_cast<Real>(lattice.transition(from, to)));
    }
  }

  // Begins a step. Returns the factor for the lanes' own numbers, and sets what enters by a match and a deletion.
  template <class AnyFront>
  static JAXALIGN_INLINE V receive(const Strip<Real>& strip, int step, const Real* inflow, AnyFront& front, V& matching,
                                   V& deleting) {
    matching = AnyFront::handed_on(strip, step, kMatch, front.slots(kMatch)[strip.rows], inflow[0]);
    deleting = AnyFront::handed_on(strip, step, kDelete, front.slots(kDelete)[strip.rows], inflow[1]);
    const Factors<Real> factors = front.rescale(strip, step, larger_weight(matching, deleting), inflow[2]);
    matching *= factors.entering;
    deleting *= factors.entering;
    return factors.own;
  }

  // The weight of leaving a cell for a state, from the values of the cell's own three.
  template <class Semiring, bool kLeavesFreely = false>
  JAXALIGN_INLINE V leaving(Move to, V match, V insertion, V deletion) const {
    const V advancing = Semiring::add(kLeavesFreely ? match : match * t[kMatch][to], insertion * t[kInsert][to]);
    return Semiring::add(advancing, deletion * t[kDelete][to]);
  }

  // With kRecord, it fills in the values of `cells`, and what arrives at matches and is emitted by them.
  template <class Semiring, bool kRecord, bool kLeavesFreely = false>
  JAXALIGN_INLINE void forward_step(const Profile<Real>& profile, const Strip<Real>& strip, int step,
                                    const Real* inflow, ForwardFront& front, ForwardCells<Real>& cells) const {
    const int rows = strip.rows;
    V* const to_match = front.slots(kMatch);
    V* const to_insert = front.slots(kInsert);
    // Copies, which no store can change, so that they stay in registers.
    const ThreeStates links = *this;
    const ForwardCells<Real> record = cells;
    const Real* lanes[kLanes<Real>];
    profile.lookup().find_lanes(step, profile.scalars(), lanes);

    V diagonal = to_match[0];
    V waiting;
    V deletion;
    const V own = receive(strip, step, inflow, front, waiting, deletion);
    to_match[0] = waiting;
    if (kRecord) cells.exponent = front.exponent;

    V largest = waiting;
    for (int first = 0; first < rows; first += kRun<Real>) {
      V emitted[kRun<Real>];
      load_runs<Real>(lanes, first, emitted);
      for (int k = 0; k < kRun<Real>; ++k) {
        const int r = first + k;
        const V arriving = diagonal * own;
        const V match = arriving * emitted[k];
        const V insertion = to_insert[r + 1] * own;
        if (kRecord) {
          record.arriving[kMatch][r] = arriving;
          record.emitted[kMatch][r] = emitted[k];
          record.value[kMatch][r] = match;
          record.value[kInsert][r] = insertion;
          record.value[kDelete][r] = deletion;
        }
        const V next_match = links.leaving<Semiring, kLeavesFreely>(kMatch, match, insertion, deletion);
        const V next_insertion = links.leaving<Semiring, kLeavesFreely>(kInsert, match, insertion, deletion);
        deletion = links.leaving<Semiring, kLeavesFreely>(kDelete, match, insertion, deletion);
        diagonal = to_match[r + 1];
        to_match[r + 1] = next_match;
        to_insert[r + 1] = next_insertion;
        largest = larger_weight(largest, larger_weight(next_match, next_insertion));
      }
    }
    front.slots(kDelete)[rows] = deletion;
    front.largest = largest;
  }

  // The hottest loop of all: steps for which the front is settled. They keep their exponents and record nothing, so
  // the mantissas drift away from [1, 2) until the next forward_step.
  template <class Semiring, bool kLeavesFreely>
  __attribute__((noinline)) void settled_steps(const Profile<Real>& profile, const Strip<Real>& strip, int first_step,
                                               int stop_step, const Edge<Real>& above, Edge<Real>* below,
                                               ForwardFront& front) const {
    using I = Integers<Real>;
    constexpr int kLast = kLanes<Real> - 1;
    const int rows = strip.rows;
    V* const to_match = front.slots(kMatch);
    V* const to_insert = front.slots(kInsert);
    const Lookup<Real> lookup = profile.lookup();
    const Real* const weights = profile.scalars();
    const I exponent = front.exponent;
    const I inside = ForwardFront::inside(strip, first_step);
    V deletion = front.slots(kDelete)[rows];
    V last_match = to_match[rows];

    for (int step = first_step; step < stop_step; ++step) {
      const Real* inflow = above.entry_or_zeros(step);
      const Real* lanes[kLanes<Real>];
      lookup.find_lanes(step, weights, lanes);
      const V matching = shift<1>(last_match, inflow[0]);
      const V deleting = shift<1>(deletion, inflow[1]);
      const I difference = shift<1>(exponent, bit_cast<Integer<Real>>(inflow[2])) - exponent;
      front.lost |= inside & (larger_weight(matching, deleting) != 0) & !is_normal_power<Real>(difference);
      const V factor = inside ? power_of_two<Real>(difference) : V{};
      V diagonal = to_match[0];
      to_match[0] = matching * factor;
      deletion = deleting * factor;

      for (int first = 0; first < rows; first += kRun<Real>) {
        V emitted[kRun<Real>];
        load_runs<Real>(lanes, first, emitted);
        for (int k = 0; k < kRun<Real>; ++k) {
          const int slot = first + k + 1;
          const V match = diagonal * emitted[k];
          const V insertion = to_insert[slot];
          diagonal = to_match[slot];
          to_match[slot] = last_match = leaving<Semiring, kLeavesFreely>(kMatch, match, insertion, deletion);
          to_insert[slot] = leaving<Semiring, kLeavesFreely>(kInsert, match, insertion, deletion);
          deletion = leaving<Semiring, kLeavesFreely>(kDelete, match, insertion, deletion);
        }
      }
      if (below == nullptr) continue;
      Real* outflow = below->entry(step - kLast);
      outflow[0] = last_match[kLast];
      outflow[1] = deletion[kLast];
      outflow[2] = bit_cast<Real>(static_cast<Integer<Real>>(exponent[kLast]));
    }

    front.slots(kDelete)[rows] = deletion;
    V largest = to_match[0];
    for (int slot = 1; slot <= rows; ++slot)
      largest = larger_weight(largest, larger_weight(to_match[slot], to_insert[slot]));
    front.largest = largest;
  }

  // With kLeavesFreely, of the values of `cells` it fills in only those of matches, which is all that derivatives need.
  template <bool kLeavesFreely>
  JAXALIGN_INLINE void backward_step(const V* emitted, const Strip<Real>& strip, int step, const Real* inflow,
                                     Front<Real, Direction::kBackward>& front, BackwardCells<Real>& cells) const {
    const int rows = strip.rows;
    V* const by_match = front.slots(kMatch);
    V* const by_insert = front.slots(kInsert);
    const ThreeStates links = *this;
    const BackwardCells<Real> record = cells;

    V diagonal = by_match[0];
    V waiting;
    V deletion;
    const V own = receive(strip, step, inflow, front, waiting, deletion);
    by_match[0] = waiting;
    cells.exponent = front.exponent;

    V largest = waiting;
    for (int slot = 1; slot <= rows; ++slot) {
      const int r = rows - slot;
      const V match = diagonal * own;
      const V insertion = by_insert[slot] * own;
      record.onward[kMatch][r] = match;
      record.onward[kInsert][r] = insertion;
      record.onward[kDelete][r] = deletion;
      const auto finishing = [&](Move from) {
        return match * links.t[from][kMatch] + insertion * links.t[from][kInsert] + deletion * links.t[from][kDelete];
      };
      const V after_match = kLeavesFreely ? match + insertion + deletion : finishing(kMatch);
      const V after_insertion = finishing(kInsert);
      deletion = finishing(kDelete);
      record.value[kMatch][r] = after_match;
      if (!kLeavesFreely) {
        record.value[kInsert][r] = after_insertion;
        record.value[kDelete][r] = deletion;
      }
      const V entering_match = after_match * emitted[r];
      diagonal = by_match[slot];
      by_match[slot] = entering_match;
      by_insert[slot] = after_insertion;
      largest = larger_weight(largest, larger_weight(entering_match, after_insertion));
    }
    front.slots(kDelete)[rows] = deletion;
    front.largest = largest;
  }

  bool leaves_matches_freely = false;  // every transition from a match weighs 1
  V t[3][3] = {};                      // the transitions, from row to column
};

}  // namespace jaxalign
