// Forward, which jaxalign/dp/scan/_scan.py defines. For the best path's score, its sums are maxima.
#pragma once

#include "cuda/wavefront.cuh"

namespace jaxalign::cuda {

// The weight of all paths is `mantissa` times 2 to the power `exponent`.
struct Total {
  Real mantissa = 0;
  int exponent = 0;
};

JAXALIGN_INLINE Real plus_product(Real sum, Real a, Real b) {
  return kTask == Task::kBestScore ? fmax(sum, a * b) : fma(a, b, sum);
}

class ForwardCells {
 public:
  JAXALIGN_INLINE ForwardCells(const Pair& pair, const Scratch& scratch, int strip) : pair_(pair), scratch_(scratch) {
    emissions_.load_rows(pair, strip * kRowsInStrip + lane() * kRowsInLane);
  }

  JAXALIGN_INLINE void begin_column(const Place& place) {
    emissions_.load_column(pair_, place.column);
    if (!kHasBackward) return;
    kept_ = scratch_.kept(place.step);
    kept_[Scratch::kKeptExponent] = exponent_as_bits(place.exponent);
  }

  template <bool kMayBeCorner>
  JAXALIGN_INLINE ByState pass_on(const Place& place, int row, const ByState& arriving) {
    const ByState emitted = emissions_.of_cell(row);
    ByState here, leaving;
    for_each_state([&](auto u) {
      here[u] = arriving[u] * emitted[u];
      if (kHasBackward) kept_[(row * kStates + u) * kLanes] = arriving[u];
      // A maximum would drop the NaN that an overflow makes with a weight of 0.
      if (kTask == Task::kBestScore) has_overflowed |= !(here[u] < two_to(kBias + 1));
    });
    for_each_link([&](auto u, auto v) { leaving[v] = plus_product(leaving[v], here[u], pair_.transition(u, v)); });

    const int i = place.first_row + row;
    if (kMayBeCorner && i == 0 && place.column == 0) {
      for_each_state([&](auto v) { leaving[v] = shared_weights[kStart + v] * two_to(-place.exponent); });
    }
    if (kMayBeCorner && i == pair_.n && place.column == pair_.m) {
      for_each_state([&](auto u) { total.mantissa = plus_product(total.mantissa, here[u], shared_weights[kEnd + u]); });
      total.exponent = place.exponent;
    }
    return leaving;
  }

  Total total;  // in the lane that has the last cell
  bool has_overflowed = false;

 private:
  const Pair& pair_;
  const Scratch& scratch_;
  Emissions emissions_;
  Real* kept_ = nullptr;
};

// Returns whether the strip has stayed in range. After the last strip every lane has the `total`, with a mantissa that
// is 0, or else from 1 to 2.
JAXALIGN_INLINE bool forward(const Pair& pair, const Scratch& scratch, int strip, Total& total) {
  const bool is_last = strip == pair.strips() - 1;
  ForwardCells cells(pair, scratch, strip);
  Wavefront<kForward> front(pair, strip, strip ? scratch.edges(strip - 1) : nullptr,
                            is_last ? nullptr : scratch.edges(strip));
  if (!front.sweep(cells) || in_any_lane(cells.has_overflowed)) return false;
  if (!is_last) return true;

  const int owner = pair.n / kRowsInLane % kLanes;
  const Real mantissa = __shfl_sync(kAllLanes, cells.total.mantissa, owner);
  const int excess = mantissa > 0 ? exponent_of(mantissa) : 0;
  total = {mantissa * two_to(-excess), __shfl_sync(kAllLanes, cells.total.exponent, owner) + excess};
  return mantissa < two_to(kBias);
}

}  // namespace jaxalign::cuda
