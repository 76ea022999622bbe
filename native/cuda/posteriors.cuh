// The posteriors of the residues and of the matches, as jaxalign/dp/_tasks.py lays them out.
#pragma once

#include "cuda/backward.cuh"

namespace jaxalign::cuda {

constexpr int kGroupRows = 16;  // see jaxalign/dp/_band.py

JAXALIGN_INLINE Real match_posterior(const Meeting& cell) {
  Real sum = 0;
  for_each_state([&](auto u) { sum = u.kMove == kMatch ? sum + cell.posterior(u) : sum; });
  return sum;
}

// `kOfX` and `kOfY` get the posterior of each state for each row and column. `kOfCells`, unless it is empty, gets that
// of a match in each cell.
class Posteriors : public Sums {
 public:
  JAXALIGN_INLINE Posteriors(const Pair& pair, const Scratch&) : Sums(pair) {}

  JAXALIGN_INLINE void add(const Meeting& cell, const Emissions&) {
    const Real matched = match_posterior(cell);
    Real in_any_state = 0;
    for_each_state([&](auto u) { in_any_state += cell.posterior(u); });
    if (!counts(cell, in_any_state)) return;
    for_each_state([&](auto u) {
      if (u.kMove != kInsert) add_to(pair_.result(kOfX)[cell.i * kStates + u], cell.posterior(u));
      if (u.kMove != kDelete) add_to(pair_.result(kOfY)[cell.j * kStates + u], cell.posterior(u));
    });
    if (pair_.arguments.results[kOfCells].bytes == 0) return;
    const int slot = cell.i / kGroupRows * pair_.arguments.columns + cell.j;
    pair_.result(kOfCells)[slot * kGroupRows + cell.i % kGroupRows] = static_cast<Stored>(matched);
  }
};

// The matches above a threshold, in no order. `kOfPair` gets their number, `kOfX` and `kOfY` their rows and columns,
// and `kOfCells` their posteriors. If they do not all fit, it takes the scan to say which come first.
class SparseMatches : public Sums {
 public:
  JAXALIGN_INLINE SparseMatches(const Pair& pair, const Scratch&)
      : Sums(pair), threshold_(fmax(static_cast<Real>(*pair.operand<Stored>(kThreshold)), static_cast<Real>(0))) {}

  JAXALIGN_INLINE void add(const Meeting& cell, const Emissions&) {
    const Real matched = match_posterior(cell);
    if (matched <= threshold_ || cell.i > pair_.n) return;
    const int place = atomicAdd(pair_.result<int>(kOfPair), 1);
    const bool fits = place < pair_.arguments.results[kOfX].bytes / static_cast<long long>(sizeof(int));
    is_lost_ |= !fits || !can_be_stored(matched);
    if (!fits) return;
    pair_.result<int>(kOfX)[place] = cell.i;
    pair_.result<int>(kOfY)[place] = cell.j;
    pair_.result(kOfCells)[place] = static_cast<Stored>(matched);
  }

 private:
  const Real threshold_;
};

}  // namespace jaxalign::cuda
