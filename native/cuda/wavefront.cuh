// How a warp moves through a strip of the matrix, in either direction.
//
// Each lane owns some rows, and keeps their latest values in registers. It is one column behind the lane before it, so
// what it needs from that lane was computed in the last step, and comes by a shuffle.
//
// Weights are multiplied, with no logarithm in the loop. A lane's values share an integer exponent, which is renewed
// every few steps. A GPU has no flag for underflow, so each lane watches the least of its values that is not zero. As
// long as that stays at the pair's `least_safe_exponent` or above, no product can underflow. An overflow shows by
// itself.
#pragma once

#include "cuda/pair.cuh"
#include "cuda/scratch.cuh"

namespace jaxalign::cuda {

constexpr int kTop = 3 * (kBias + 1) / 8;  // A renewal puts a lane's largest value here, which leaves it room to grow.
constexpr int kStepsBetweenRenewals = 8;

enum Direction { kForward, kBackward };

// Where a lane is. In both directions it has the same cells in the same `step`.
struct Place {
  int step, column, first_row, exponent;
};

// Whether one of the states before this one has the same sources.
constexpr bool has_a_twin(int state) {
  for (int other = 0; other < state; ++other) {
    if (kGraph[other].sources == kGraph[state].sources) return true;
  }
  return false;
}

template <int kNumber>
JAXALIGN_INLINE bool is_watched_in_forward(Index<kNumber>) {
  constexpr bool kHasATwin = has_a_twin(kNumber);
  return !kWatchesFewStates || !kHasATwin;
}

template <Direction kDirection>
class Wavefront {
 public:
  // It takes what enters the strip from `entering`, and writes what leaves to `leaving`. Either may be null.
  JAXALIGN_INLINE Wavefront(const Pair& pair, int strip, const Edge* entering, Edge* leaving)
      : pair_(pair),
        first_row_(strip * kRowsInStrip + lane() * kRowsInLane),
        steps_(pair.m + 1 + min((pair.n - strip * kRowsInStrip) / kRowsInLane, kLanes - 1)),
        columns_(first_row_ <= pair.n ? pair.m + 1 : 0),
        entering_(kHasStrips && lane() == kFirstLane ? entering : nullptr),
        leaving_(kHasStrips && lane() == kLanes - 1 - kFirstLane ? leaving : nullptr) {}

  // Calls `cells.begin_column(place)`, and then for each of the lane's rows `cells.pass_on<kMayBeCorner>(place, row,
  // arriving)`. That is given what comes to the cell by each state's move, and returns what goes on by each. Only the
  // first and the last step can hold a corner of the matrix. Returns whether every lane has stayed in range.
  template <class Cells>
  JAXALIGN_INLINE bool sweep(Cells& cells) {
    for (int done = 0; done < steps_;) {
      renew_exponent(done);
      if (done == 0 || done == steps_ - 1) {
        step<true>(cells, done++);
        continue;
      }
      // While lanes are still joining, each must take its first exponent from the one before.
      const int stop = min(done + (done < kLanes ? 1 : kStepsBetweenRenewals), steps_ - 1);
      _Pragma("unroll 1") for (; done < stop; ++done) step<false>(cells, done);
    }
    check_range(0);
    __syncwarp();  // The next strip reads the edge that this one has written.
    return !in_any_lane(is_lost_);
  }

 private:
  static constexpr int kFirstLane = kDirection == kForward ? 0 : kLanes - 1;
  static constexpr int kLastRow = kDirection == kForward ? kRowsInLane - 1 : 0;

  template <class T>
  static JAXALIGN_INLINE T of_the_lane_before(T value) {
    return kDirection == kForward ? __shfl_up_sync(kAllLanes, value, 1) : __shfl_down_sync(kAllLanes, value, 1);
  }

  JAXALIGN_INLINE int step_after(int done) const { return kDirection == kForward ? done : steps_ - 1 - done; }
  JAXALIGN_INLINE bool has_column(int column) const { return static_cast<unsigned>(column) < columns_; }

  template <bool kMayBeCorner, class Cells>
  JAXALIGN_INLINE void step(Cells& cells, int done) {
    const Place place{step_after(done), step_after(done) - lane(), first_row_, exponent_};
    ByState received;
    for_each_state([&](auto v) {
      if (v.kMove != kInsert) received[v] = of_the_lane_before(passed_[kLastRow][v]);
    });
    // Lanes add to the same column's results one after another, and always in the same order.
    if (kDirection == kBackward) __syncwarp();
    if (!has_column(place.column)) return;
    if (entering_) received = from_the_edge(place.column);

    // From the row before: for a match what it passed on in the last column, and for a deletion in this one.
    ByState from_before;
    for_each_state([&](auto v) {
      if (v.kMove == kInsert) return;
      least_received_.add(received[v]);
      from_before[v] = v.kMove == kMatch ? last_received_[v] : received[v] * factor_of_received_;
      last_received_[v] = received[v] * factor_of_received_;
    });
    cells.begin_column(place);
    JAXALIGN_UNROLL
    for (int k = 0; k < kRowsInLane; ++k) {
      const int row = kDirection == kForward ? k : kRowsInLane - 1 - k;
      ByState arriving;
      for_each_state([&](auto u) { arriving[u] = u.kMove == kInsert ? passed_[row][u] : from_before[u]; });
      const ByState leaving = cells.template pass_on<kMayBeCorner>(place, row, arriving);
      for_each_state([&](auto v) {
        from_before[v] = v.kMove == kMatch ? passed_[row][v] : leaving[v];
        if (is_held(v, row)) passed_[row][v] = leaving[v];
        if (kDirection == kBackward || kMayBeCorner || is_watched_in_forward(v)) least_.add(leaving[v]);
      });
    }
    if (leaving_) leaving_[place.column] = {passed_[kLastRow], exponent_as_bits(exponent_)};
  }

  // A deletion's weight is used at once by the next row, so only that of a lane's last row is held.
  template <class StateIndex>
  static JAXALIGN_INLINE bool is_held(StateIndex v, int row) {
    return v.kMove != kDelete || row == kLastRow;
  }

  static JAXALIGN_INLINE Real largest_for_the_next_row(const ByState& passed) {
    Real largest = 0;
    for_each_state([&](auto v) { largest = v.kMove == kInsert ? largest : fmax(largest, passed[v]); });
    return largest;
  }

  // At this lane's exponent.
  JAXALIGN_INLINE ByState from_the_edge(int column) {
    Edge edge = entering_[column];
    const int difference = exponent_from_bits(edge.exponent_in_its_bits) - exponent_;
    Least least;
    for_each_state([&](auto v) {
      if (v.kMove == kInsert) return;
      least.add(edge.values[v]);
      edge.values[v] *= two_to(difference);
    });
    is_lost_ |= !survives(least, difference);
    return edge.values;
  }

  // Whether some values are still in range once they are multiplied by 2 to this power.
  JAXALIGN_INLINE bool survives(Least least, int power) const {
    return least.is_empty() || (power >= kLeastExponent && least.exponent_or(0) + power >= pair_.least_safe_exponent);
  }

  // Of the values since the last renewal, as they are and after a change of the exponent by `rise`.
  JAXALIGN_INLINE void check_range(int rise) {
    const int power = min(-rise, 0);
    is_lost_ |= !survives(least_, power) || !survives(least_received_, difference_of_received_ + power);
    least_ = least_received_ = Least();
  }

  JAXALIGN_INLINE void renew_exponent(int done) {
    const int column = step_after(done) - lane();
    Real largest = 0;
    for_each_held([&](Real& value) { largest = fmax(largest, value); });
    int coming = of_the_lane_before(exponent_of(largest_for_the_next_row(passed_[kLastRow]), exponent_));
    int before = of_the_lane_before(exponent_);
    if (lane() == kFirstLane) coming = kNoExponent;
    if (entering_ && has_column(column)) {
      before = exponent_from_bits(entering_[column].exponent_in_its_bits);
      coming = exponent_of(largest_for_the_next_row(entering_[column].values), before);
    }

    const int highest = max(exponent_of(largest, exponent_), coming);
    int renewed = highest == kNoExponent ? before : highest - kTop;
    if (largest > 0) renewed = has_column(column) ? max(renewed, exponent_ - kBias) : exponent_;
    const int rise = largest > 0 ? renewed - exponent_ : 0;
    check_range(rise);
    const Real factor = two_to(-rise);
    for_each_held([&](Real& value) { value *= factor; });
    exponent_ = renewed;

    difference_of_received_ = of_the_lane_before(exponent_) - exponent_;
    factor_of_received_ = lane() == kFirstLane && !entering_ ? 0 : two_to(difference_of_received_);
  }

  template <class Function>
  JAXALIGN_INLINE void for_each_held(Function f) {
    for_each_state([&](auto v) {
      if (v.kMove == kMatch) f(last_received_[v]);
      JAXALIGN_UNROLL
      for (int row = 0; row < kRowsInLane; ++row) {
        if (is_held(v, row)) f(passed_[row][v]);
      }
    });
  }

  const Pair& pair_;
  const int first_row_, steps_;
  const unsigned columns_;  // none for a lane that lies below the matrix
  const Edge* const entering_;
  Edge* const leaving_;

  ByState passed_[kRowsInLane];  // what each row's latest cell passes on
  ByState last_received_;        // the same for the row before them
  int exponent_ = -kTop;
  int difference_of_received_ = 0;  // of the exponents of the lane before and of this one
  Real factor_of_received_ = 0;
  Least least_, least_received_;
  bool is_lost_ = false;
};

}  // namespace jaxalign::cuda
