// Forward with a pair in each lane, tile by tile. Nothing moves from one lane to another.
//
// A left or right side holds what leaves each row's cell. A top or bottom side holds what enters each column's.
#pragma once

#include <memory>

#include "call/floating_point.h"
#include "call/interrupts.h"
#include "lanes/profile.h"

namespace jaxalign {

template <class Real>
class LaneForward {
 public:
  using V = Vector<Real>;

  struct Cell {
    V before_match;  // which lacks its emission
    V insertion;
    V deletion;
  };

  // Only if it `keeps_tiles` can they be replayed. Otherwise each side is written over the one before.
  LaneForward(LanePairs<Real>& given, bool keeps_tiles)
      : pairs(given),
        profile(given, given.tables.data()),
        keeps_tiles_(keeps_tiles),
        rights_(new Side<Real>[keeps_tiles ? pairs.strips() * pairs.tiers() : pairs.tiers()]),
        bottoms_(new Side<Real>[keeps_tiles ? pairs.strips() * pairs.tiers() : 1]) {
    for (int lane = 0; lane < kLanes<Real>; ++lane) turns_ |= pairs.transitions[kInsert][kDelete][lane] != 0;
  }

  // Returns whether the range has been enough since the flags were cleared, and every pair is possible.
  bool run() {
    for (int strip = 0; strip < pairs.strips(); ++strip) {
      check_for_interrupt();
      profile.read_strip(strip);
      for (int tier = 0; tier < pairs.tiers(); ++tier) {
        Side<Real>& right = right_of(strip, tier);
        Side<Real>& bottom = bottom_of(strip, tier);
        if (any(pairs.ends_in(strip, tier))) {
          compute<true>(strip, tier, right, bottom);
          read_last_cells(strip, tier, bottom.exponent);
        } else {
          compute<false>(strip, tier, right, bottom);
        }
        if (!keeps_tiles_) continue;
        const V largest = right.gaps[pairs.rows_of(tier) - 1] + bottom.gaps[pairs.columns_of(strip) - 1];
        is_out_of_range_ |= largest > kLargestKept;
      }
      if (any(is_out_of_range_) || is_flagged(kOverflowBit | kUnderflowBit)) return false;
    }
    return !any(~(total_mantissa > 0));
  }

  double log_total(int lane) const {
    return std::log(double{total_mantissa[lane]}) + total_exponent_[lane] * std::log(2.0) +
           pairs.balances[lane].log_left_out;
  }

  Side<Real>& right_of(int strip, int tier) const {
    return rights_[keeps_tiles_ ? strip * pairs.tiers() + tier : tier];
  }
  Side<Real>& bottom_of(int strip, int tier) const { return bottoms_[keeps_tiles_ ? strip * pairs.tiers() + tier : 0]; }

  // Computes a tile's cells again, so that they are `taped`. The `profile` must be that of its strip.
  void replay(int strip, int tier) {
    Side<Real> right;
    Side<Real> bottom;
    compute<true>(strip, tier, right, bottom);
  }

  const Cell& taped(int row, int column) const { return tape_[column / kColumnsAtOnce][row][column % kColumnsAtOnce]; }

  const LanePairs<Real>& pairs;
  LaneProfile<Real> profile;
  V last_values[3] = {};  // of each lane's last cell. They and the total have the exponent of its tile.
  V total_mantissa{};

 private:
  static constexpr int kColumnsAtOnce = 4;
  // Since a gap's extension weighs 1, values grow from a tile's first corner. It begins this many bits below 1.
  static constexpr int kBitsBelow = 70;
  // Backward lets its values underflow. Beside a Forward value of at most this, that loses nothing that matters.
  static constexpr Real kLargestKept = sizeof(Real) == 4 ? 0x1p96 : 0x1p127;

  // In column 0 and row 0, each cell holds one gap, whose weight is that of starting with it.
  Side<Real> left_border() const {
    const V deletion = pairs.start[kDelete];
    return Side<Real>::filled(deletion * pairs.transitions[kDelete][kMatch],
                              deletion * pairs.transitions[kDelete][kInsert]);
  }

  Side<Real> top_border(int strip) const {
    const V insertion = pairs.start[kInsert];
    Side<Real> top = Side<Real>::filled(insertion * pairs.transitions[kInsert][kMatch],
                                        insertion * pairs.transitions[kInsert][kDelete]);
    if (strip == 0) top.matches[0] = pairs.start[kMatch];
    return top;
  }

  // The factor by which a side's values are multiplied, if it is to take the exponent.
  V factor_to(Integers<Real> exponent, const Side<Real>& side) {
    const Integers<Real> change = side.exponent - exponent;
    is_out_of_range_ |= ~is_normal_power<Real>(change);
    return power_of_two<Real>(change);
  }

  template <bool kRecords>
  void compute(int strip, int tier, Side<Real>& right, Side<Real>& bottom) {
    profile.read_tile(tier);
    const Side<Real>& left = strip > 0 ? right_of(strip - 1, tier) : left_border_;
    const Side<Real>& top = tier > 0 ? bottom_of(strip, tier - 1) : strip > 0 ? top_border_ : first_top_border_;
    if (turns_) {
      cross<kRecords, true>(strip, tier, left, top, right, bottom);
    } else {
      cross<kRecords, false>(strip, tier, left, top, right, bottom);
    }
  }

  // From a tile's left side and its top to the two others, which may be in the same places.
  template <bool kRecords, bool kTurns>
  __attribute__((noinline)) void cross(int strip, int tier, const Side<Real>& left, const Side<Real>& top,
                                       Side<Real>& right, Side<Real>& bottom) {
    const Integers<Real> corner = larger(magnitude<Real>(top.matches[0] + top.gaps[0], top.exponent),
                                         magnitude<Real>(left.gaps[0], left.exponent));
    const Integers<Real> exponent = corner == kNothing<Real> ? top.exponent : corner + kBitsBelow;
    const V left_factor = factor_to(exponent, left);
    const V top_factor = factor_to(exponent, top);
    right.exponent = bottom.exponent = exponent;
    const int rows = pairs.rows_of(tier);
    for (int row = 0; row < rows; ++row) {
      right.matches[row] = left.matches[row] * left_factor;
      right.gaps[row] = left.gaps[row] * left_factor;
    }

    const V insert_to_match = pairs.transitions[kInsert][kMatch];
    const V delete_to_match = pairs.transitions[kDelete][kMatch];
    const V delete_to_insert = pairs.transitions[kDelete][kInsert];
    const V insert_to_delete = pairs.transitions[kInsert][kDelete];
    const size_t* x = profile.rows(tier);
    for (int first = 0; first < pairs.columns_of(strip); first += kColumnsAtOnce) {
      V diagonal[kColumnsAtOnce];
      V deletion[kColumnsAtOnce];
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        diagonal[k] = top.matches[first + k] * top_factor;
        deletion[k] = top.gaps[first + k] * top_factor;
      }
      const V* columns = &profile.cells[first];
      for (int row = 0; row < rows; ++row) {
        const V* emissions = columns + x[row];
        V to_match = right.matches[row];
        V insertion = right.gaps[row];
        for (int k = 0; k < kColumnsAtOnce; ++k) {
          if constexpr (kRecords) tape_[first / kColumnsAtOnce][row][k] = {diagonal[k], insertion, deletion[k]};
          const V match = computed_once(diagonal[k] * emissions[k]);
          const V to_insert = match + delete_to_insert * deletion[k];
          const V to_delete = kTurns ? match + insert_to_delete * insertion : match;
          diagonal[k] = to_match;
          to_match = match + insert_to_match * insertion + delete_to_match * deletion[k];
          insertion += to_insert;
          deletion[k] += to_delete;
        }
        right.matches[row] = to_match;
        right.gaps[row] = insertion;
      }
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        bottom.matches[first + k] = diagonal[k];
        bottom.gaps[first + k] = deletion[k];
      }
    }
  }

  void read_last_cells(int strip, int tier, Integers<Real> exponent) {
    const Integers<Real> is_last = pairs.ends_in(strip, tier);
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      if (!is_last[lane]) continue;
      const int row = (pairs.n[lane] - 1) % kTile, column = (pairs.m[lane] - 1) % kTile;
      const Cell& cell = taped(row, column);
      last_values[kMatch][lane] = cell.before_match[lane] * profile.cells[profile.rows(tier)[row] + column][lane];
      last_values[kInsert][lane] = cell.insertion[lane];
      last_values[kDelete][lane] = cell.deletion[lane];
      total_exponent_[lane] = exponent[lane];
    }
    total_mantissa = V{};
    for (int state = 0; state < 3; ++state) total_mantissa += last_values[state] * pairs.end[state];
  }

  Cell tape_[kTile / kColumnsAtOnce][kTile][kColumnsAtOnce];  // in the order in which they are computed
  const bool keeps_tiles_;
  const std::unique_ptr<Side<Real>[]> rights_;
  const std::unique_ptr<Side<Real>[]> bottoms_;
  const Side<Real> left_border_ = left_border();
  const Side<Real> first_top_border_ = top_border(0);
  const Side<Real> top_border_ = top_border(1);
  bool turns_ = false;  // whether a deletion can follow an insertion
  Integers<Real> is_out_of_range_{};
  Integers<Real> total_exponent_{};
};

}  // namespace jaxalign
