// The steps of steps.h for three plain states, with each row computed in registers. The rows of a lane are a multiple
// of kRun. The cell in which a sweep begins is left to the general steps, which use the same Front.
#pragma once

#include "sweep/steps.h"

namespace jaxalign {

template <class Real>
struct ThreeStates {
  using V = Vector<Real>;

  explicit ThreeStates(const Lattice& lattice) {
    if (!has_three_plain_states(lattice)) return;
    for (int from = 0; from < 3; ++from) {
      for (int to = 0; to < 3; ++to) t[from][to] = broadcast<V>(static_cast<Real>(lattice.transition(from, to)));
    }
  }

  // Begins a step. Returns the factor for the lanes' own numbers, and sets what enters by a match and a deletion.
  template <class AnyFront>
  static JAXALIGN_INLINE V receive(const Strip<Real>& strip, int step, const Real* inflow, AnyFront& front, V& matching,
                                   V& deleting) {
    matching = AnyFront::handed_on(strip, step, kMatch, front.slots(kMatch)[strip.rows], inflow[0]);
    deleting = AnyFront::handed_on(strip, step, kDelete, front.slots(kDelete)[strip.rows], inflow[1]);
    const Factors<Real> factors = front.rescale(strip, step, larger(matching, deleting), inflow[2]);
    matching *= factors.entering;
    deleting *= factors.entering;
    return factors.own;
  }

  // With kRecord, it fills in the values of `cells`, and what arrives at matches and is emitted by them.
  template <class Semiring, bool kRecord>
  JAXALIGN_INLINE void forward_step(const Profile<Real>& profile, const Strip<Real>& strip, int step,
                                    const Real* inflow, Front<Real, Direction::kForward>& front,
                                    ForwardCells<Real>& cells) const {
    const int rows = strip.rows;
    V* const to_match = front.slots(kMatch);
    V* const to_insert = front.slots(kInsert);
    const ForwardCells<Real> record = cells;
    const Real* lanes[kLanes<Real>];
    profile.find_lanes(step, profile.scalars(), lanes);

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
        const auto leaving = [&](Move to) {
          const V advancing = Semiring::add(match * t[kMatch][to], insertion * t[kInsert][to]);
          return Semiring::add(advancing, deletion * t[kDelete][to]);
        };
        const V next_match = leaving(kMatch);
        const V next_insertion = leaving(kInsert);
        deletion = leaving(kDelete);
        diagonal = to_match[r + 1];
        to_match[r + 1] = next_match;
        to_insert[r + 1] = next_insertion;
        largest = larger(largest, larger(next_match, next_insertion));
      }
    }
    front.slots(kDelete)[rows] = deletion;
    front.largest = largest;
  }

  JAXALIGN_INLINE void backward_step(const V* emitted, const Strip<Real>& strip, int step, const Real* inflow,
                                     Front<Real, Direction::kBackward>& front, BackwardCells<Real>& cells) const {
    const int rows = strip.rows;
    V* const by_match = front.slots(kMatch);
    V* const by_insert = front.slots(kInsert);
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
        return match * t[from][kMatch] + insertion * t[from][kInsert] + deletion * t[from][kDelete];
      };
      const V after_match = finishing(kMatch);
      const V after_insertion = finishing(kInsert);
      deletion = finishing(kDelete);
      record.value[kMatch][r] = after_match;
      record.value[kInsert][r] = after_insertion;
      record.value[kDelete][r] = deletion;
      const V entering_match = after_match * emitted[r];
      diagonal = by_match[slot];
      by_match[slot] = entering_match;
      by_insert[slot] = after_insertion;
      largest = larger(largest, larger(entering_match, after_insertion));
    }
    front.slots(kDelete)[rows] = deletion;
    front.largest = largest;
  }

  V t[3][3] = {};  // the transitions, from row to column
};

}  // namespace jaxalign
