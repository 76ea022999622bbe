// Backward, which meets the values that Forward has kept, and hands each cell to a collector.
#pragma once

#include "cuda/forward.cuh"

namespace jaxalign::cuda {

// Less than this, in a probability or a derivative, is passed over. That is so in most cells.
constexpr Real kNegligible = sizeof(Stored) == 4 ? 1e-13 : 1e-22;

// A cell as both sweeps see it. A product of a number from each is already divided by the total.
struct Meeting {
  int i, j, row;
  ByState arriving;   // by each state, before its emission
  ByState emitted;    // by each state
  ByState finishing;  // the weight of all ways to the end, after each state
  ByState onward;     // the same, by the next state

  JAXALIGN_INLINE Real by_emission(int state) const { return arriving[state] * finishing[state]; }
  JAXALIGN_INLINE Real posterior(int state) const { return by_emission(state) * emitted[state]; }
};

template <class Collector>
class BackwardCells {
 public:
  JAXALIGN_INLINE BackwardCells(const Pair& pair, const Scratch& scratch, int strip, Total total, Collector& collector)
      : pair_(pair),
        scratch_(scratch),
        per_mantissa_(1 / total.mantissa),
        exponent_of_total_(total.exponent),
        collector_(collector) {
    emissions_.load_rows(pair, strip * kRowsInStrip + lane() * kRowsInLane);
  }

  JAXALIGN_INLINE void begin_column(const Place& place) {
    emissions_.load_column(pair_, place.column);
    kept_ = scratch_.kept(place.step);
    divide_by_total(exponent_from_bits(kept_[Scratch::kKeptExponent]) + place.exponent);
  }

  template <bool kMayBeCorner>
  JAXALIGN_INLINE ByState pass_on(const Place& place, int row, const ByState& onward) {
    Meeting cell{place.first_row + row, place.column, row, {}, emissions_.of_cell(row), {}, onward};
    for_each_state([&](auto u) { cell.arriving[u] = scaled(kept_[(row * kStates + u) * kLanes]); });
    for_each_link(
        [&](auto u, auto v) { cell.finishing[u] = fma(pair_.transition(u, v), onward[v], cell.finishing[u]); });

    if (kMayBeCorner && cell.i == pair_.n && cell.j == pair_.m) {
      const Real one = two_to(-place.exponent);
      for_each_state([&](auto u) {
        cell.finishing[u] = shared_weights[kEnd + u] * one;
        collector_.by_weight(kEnd + u, cell.arriving[u] * cell.emitted[u] * one);
      });
    }
    // The origin is its lane's last cell, so the factors are not needed again.
    if (kMayBeCorner && cell.i == 0 && cell.j == 0) {
      divide_by_total(place.exponent);
      for_each_state([&](auto v) { collector_.by_weight(kStart + v, scaled(onward[v])); });
    }
    collector_.add(cell, emissions_);

    ByState leaving;
    for_each_state([&](auto u) { leaving[u] = cell.finishing[u] * cell.emitted[u]; });
    return leaving;
  }

 private:
  // The factor is in two parts, since it may be out of range where its product is not.
  JAXALIGN_INLINE void divide_by_total(int exponent) {
    const int power = exponent - exponent_of_total_;
    factors_[0] = two_to(power / 2) * per_mantissa_;
    factors_[1] = two_to(power - power / 2);
  }

  // This is subnormal where Backward's values are near overflow, so the kernel must not be built to flush those to
  // zero. As it is, a posterior is then out by at most two units in the last place of 1.
  JAXALIGN_INLINE Real scaled(Real value) const { return value * factors_[0] * factors_[1]; }

  const Pair& pair_;
  const Scratch& scratch_;
  const Real per_mantissa_;
  const int exponent_of_total_;
  Collector& collector_;
  Emissions emissions_;
  const Real* kept_ = nullptr;
  Real factors_[2];
};

// For the strip that Forward has swept last. Returns whether it has stayed in range.
template <class Collector>
JAXALIGN_INLINE bool backward(const Pair& pair, const Scratch& scratch, int strip, Total total, Collector& collector) {
  BackwardCells<Collector> cells(pair, scratch, strip, total, collector);
  const auto edges_above = [&](int which) { return scratch.edges(scratch.strips + which % 2); };
  Wavefront<kBackward> front(pair, strip, strip == pair.strips() - 1 ? nullptr : edges_above(strip + 1),
                             strip ? edges_above(strip) : nullptr);
  return front.sweep(cells);
}

// What all collectors do. They add with `atomicAdd` only because it need not wait for the memory: no two lanes add to
// one number in the same step, so every sum has a fixed order, and the same input gives the same bits.
class Sums {
 public:
  JAXALIGN_INLINE explicit Sums(const Pair& pair) : pair_(pair) {}

  // The derivative by a weight of the start or of the end.
  JAXALIGN_INLINE void by_weight(int, Real) {}
  // After the last strip. Returns whether the results are right.
  JAXALIGN_INLINE bool finish() { return !in_any_lane(is_lost_); }

 protected:
  template <class T>
  JAXALIGN_INLINE void add_to(T& sum, Real value) {
    is_lost_ |= !can_be_stored(value);
    atomicAdd(&sum, static_cast<T>(value));
  }

  // NaN is not negligible. Rows below the matrix have nothing to add.
  JAXALIGN_INLINE bool counts(const Meeting& cell, Real value) const {
    return !(value <= kNegligible) && cell.i <= pair_.n;
  }

  const Pair& pair_;
  bool is_lost_ = false;
};

}  // namespace jaxalign::cuda
