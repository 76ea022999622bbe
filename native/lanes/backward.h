// Backward with a pair in each lane, which sums the derivatives of the log total by the balanced weights.
//
// A value is divided by the total and multiplied by its tile's Forward scale, so its product with a Forward value is a
// posterior. A side holds the weight of going on from the cells beyond it.
//
// Only the transitions that leave a gap are summed over the cells. Those that leave a match follow from them.
#pragma once

#include "lanes/forward.h"

namespace jaxalign {

template <class Real>
class LaneBackward {
 public:
  using V = Vector<Real>;

  // It passes over a tile if in each lane the paths through it have a posterior below `negligible`.
  LaneBackward(LaneForward<Real>& forward, Real negligible)
      : by_tables(forward.pairs.tables.size()),
        forward_(forward),
        pairs_(forward.pairs),
        negligible_(negligible),
        by_profile_(forward.pairs, by_tables.data()) {}

  // Returns whether the range was enough.
  bool run() {
    std::vector<Onward> rights(pairs_.tiers());
    for (int strip = pairs_.strips() - 1; strip >= 0; --strip) {
      check_for_interrupt();
      forward_.profile.read_strip(strip);
      Onward bottom;
      for (int tier = pairs_.tiers() - 1; tier >= 0; --tier) visit(strip, tier, rights[tier], bottom);
      cross_top_border(strip, bottom);
      by_profile_.add_up_strip(strip);
      add_up_transitions();
    }
    cross_left_border(rights);
    add_up_transitions();
    for (int lane = 0; lane < kLanes<Real>; ++lane) count_departures_from_matches(lane);
    return !is_flagged(kOverflowBit);
  }

  double by_end(int state, int lane) const {
    return double{forward_.last_values[state][lane]} / forward_.total_mantissa[lane];
  }

  V by_start[3] = {};
  double by_transitions[3][3][kLanes<Real>] = {};
  std::vector<Real> by_tables;  // laid out as the tables are

 private:
  static constexpr int kColumnsAtOnce = 2;

  struct Onward : Side<Real> {
    Onward() : Side<Real>(Side<Real>::filled(V{}, V{})) {}

    bool is_empty = true;  // as most are, far from the likely paths
  };

  static void move_to(Integers<Real> exponent, int count, Onward& side) {
    if (!side.is_empty) side.multiply(count, power_of_two<Real>(exponent - side.exponent));
    side.exponent = exponent;
  }

  void visit(int strip, int tier, Onward& right, Onward& bottom) {
    const bool has_last_cell = any(pairs_.ends_in(strip, tier));
    if (right.is_empty && bottom.is_empty && !has_last_cell) return;
    const Integers<Real> exponent = forward_.right_of(strip, tier).exponent;
    const int rows = pairs_.rows_of(tier);
    const int columns = pairs_.columns_of(strip);
    move_to(exponent, rows, right);
    move_to(exponent, columns, bottom);
    if (has_last_cell || any(posterior_of(strip, tier, right, bottom) >= negligible_)) {
      forward_.replay(strip, tier);
      if (has_last_cell) {
        climb<true, true>(strip, tier, right, bottom);
      } else if (pairs_.lattice(0).is_linked(kInsert, kDelete)) {
        climb<false, true>(strip, tier, right, bottom);
      } else {
        climb<false, false>(strip, tier, right, bottom);
      }
      by_profile_.add_up_tile(tier);
      right.is_empty = bottom.is_empty = false;
      return;
    }
    const V corner = right.matches[0];  // which the tile above reaches without this one
    right.multiply(rows, V{});
    bottom.multiply(columns, V{});
    bottom.matches[columns - 1] = corner;
    bottom.is_empty = std::exchange(right.is_empty, true);
  }

  V posterior_of(int strip, int tier, const Side<Real>& right, const Side<Real>& bottom) const {
    const Side<Real>& to_right = forward_.right_of(strip, tier);
    const Side<Real>& to_bottom = forward_.bottom_of(strip, tier);
    const int rows = pairs_.rows_of(tier);
    const int columns = pairs_.columns_of(strip);
    V by_gaps{};
    V by_matches{};
    for (int row = 0; row < rows; ++row) {
      by_gaps += to_right.gaps[row] * right.gaps[row];
      by_matches += to_right.matches[row] * (row + 1 < rows ? right.matches[row + 1] : bottom.matches[columns - 1]);
    }
    for (int column = 0; column < columns; ++column) {
      by_gaps += to_bottom.gaps[column] * bottom.gaps[column];
      if (column > 0) by_matches += to_bottom.matches[column] * bottom.matches[column - 1];
    }
    return by_gaps + by_matches;
  }

  // Up each column of a tile, from the last. With kTurns, a deletion can follow an insertion.
  template <bool kHasLastCell, bool kTurns>
  __attribute__((noinline)) void climb(int strip, int tier, Side<Real>& right, Side<Real>& bottom) {
    const V insert_to_match = pairs_.transitions[kInsert][kMatch];
    const V delete_to_match = pairs_.transitions[kDelete][kMatch];
    const V delete_to_insert = pairs_.transitions[kDelete][kInsert];
    const V insert_to_delete = pairs_.transitions[kInsert][kDelete];
    const V per_total = 1 / forward_.total_mantissa;
    const size_t* x = forward_.profile.rows(tier);
    const int rows = pairs_.rows_of(tier);
    V after_insertion[3] = {};
    V after_deletion[3] = {};

    for (int first = (pairs_.columns_of(strip) - 1) / kColumnsAtOnce * kColumnsAtOnce; first >= 0;
         first -= kColumnsAtOnce) {
      const V* emissions = &forward_.profile.cells[first];
      V* by_emissions = &by_profile_.cells[first];
      V by_match[kColumnsAtOnce];
      V by_deletion[kColumnsAtOnce];
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        by_match[k] = bottom.matches[first + k];
        by_deletion[k] = bottom.gaps[first + k];
      }
      for (int row = rows - 1; row >= 0; --row) {
        const size_t place = x[row];
        V by_insertion = right.gaps[row];
        V by_match_above = right.matches[row];
        for (int k = kColumnsAtOnce - 1; k >= 0; --k) {
          const auto& cell = (&forward_.taped(row, first))[k];
          after_insertion[kMatch] += cell.insertion * by_match[k];
          after_insertion[kInsert] += cell.insertion * by_insertion;
          if constexpr (kTurns) after_insertion[kDelete] += cell.insertion * by_deletion[k];
          after_deletion[kMatch] += cell.deletion * by_match[k];
          after_deletion[kInsert] += cell.deletion * by_insertion;
          after_deletion[kDelete] += cell.deletion * by_deletion[k];

          V from_match = by_match[k] + by_insertion + by_deletion[k];
          V from_insertion = by_insertion + insert_to_match * by_match[k];
          if constexpr (kTurns) from_insertion += insert_to_delete * by_deletion[k];
          V from_deletion = by_deletion[k] + delete_to_match * by_match[k] + delete_to_insert * by_insertion;
          if constexpr (kHasLastCell) {
            const auto is_last = (pairs_.n == tier * kTile + row + 1) & (pairs_.m == strip * kTile + first + k + 1);
            const V ending = is_last ? per_total : V{};
            from_match += ending * pairs_.end[kMatch];
            from_insertion += ending * pairs_.end[kInsert];
            from_deletion += ending * pairs_.end[kDelete];
          }
          by_emissions[place + k] += cell.before_match * from_match;
          by_insertion = from_insertion;
          by_deletion[k] = from_deletion;
          by_match[k] = by_match_above;
          by_match_above = emissions[place + k] * from_match;
        }
        right.gaps[row] = by_insertion;
        right.matches[row] = by_match_above;
      }
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        bottom.matches[first + k] = by_match[k];
        bottom.gaps[first + k] = by_deletion[k];
      }
    }
    for (int to = 0; to < 3; ++to) {
      recent_[kInsert][to] += after_insertion[to];
      recent_[kDelete][to] += after_deletion[to];
    }
  }

  // A cell of row 0 or column 0, which holds only this gap. At the origin, its weight onward is that of starting so.
  void cross_border_cell(Move gap, V by_match, V by_other_gap) {
    const Move other = gap == kInsert ? kDelete : kInsert;
    recent_[gap][kMatch] += pairs_.start[gap] * by_match;
    recent_[gap][other] += pairs_.start[gap] * by_other_gap;
    recent_[gap][gap] += pairs_.start[gap] * by_start[gap];
    by_start[gap] += pairs_.transitions[gap][kMatch] * by_match + pairs_.transitions[gap][other] * by_other_gap;
  }

  void cross_top_border(int strip, Onward& below) {
    move_to(Integers<Real>{}, pairs_.columns_of(strip), below);
    for (int column = pairs_.columns_of(strip) - 1; column >= 0; --column) {
      cross_border_cell(kInsert, below.matches[column], below.gaps[column]);
    }
  }

  void cross_left_border(std::vector<Onward>& rights) {
    for (int tier = pairs_.tiers() - 1; tier >= 0; --tier) {
      move_to(Integers<Real>{}, pairs_.rows_of(tier), rights[tier]);
      for (int row = pairs_.rows_of(tier) - 1; row >= 0; --row) {
        cross_border_cell(kDelete, by_start[kMatch], rights[tier].gaps[row]);
        by_start[kMatch] = rights[tier].matches[row];
      }
    }
  }

  void add_up_transitions() {
    for (const Move from : {kInsert, kDelete}) {
      for (int to = 0; to < 3; ++to) {
        for (int lane = 0; lane < kLanes<Real>; ++lane) by_transitions[from][to][lane] += recent_[from][to][lane];
        recent_[from][to] = V{};
      }
    }
  }

  // A gap is entered as often as it is left, and a residue that is in no gap is in a match. The balanced weight of
  // leaving a match is 1, so its derivative is its count.
  void count_departures_from_matches(int lane) {
    const auto steps = [&](Move from, Move to) {
      return by_transitions[from][to][lane] * pairs_.transitions[from][to][lane];
    };
    const auto starts = [&](Move state) { return double{by_start[state][lane]} * pairs_.start[state][lane]; };
    const auto ends = [&](Move state) { return by_end(state, lane) * pairs_.end[state][lane]; };
    double gaps[3] = {};
    double onward = -ends(kMatch);
    for (const auto& [gap, other] : {std::pair{kInsert, kDelete}, std::pair{kDelete, kInsert}}) {
      const double runs = steps(gap, kMatch) + steps(gap, other) + ends(gap);
      gaps[gap] = runs + steps(gap, gap);
      by_transitions[kMatch][gap][lane] = std::max(runs - steps(other, gap) - starts(gap), 0.0);
      onward -= by_transitions[kMatch][gap][lane];
    }
    // The shorter sequence has fewer residues in gaps, and so the smaller rounding error.
    const int n = pairs_.n[lane], m = pairs_.m[lane];
    onward += n < m ? n - gaps[kDelete] : m - gaps[kInsert];
    by_transitions[kMatch][kMatch][lane] = std::max(onward, 0.0);
  }

  LaneForward<Real>& forward_;
  const LanePairs<Real>& pairs_;
  const Real negligible_;
  LaneProfile<Real> by_profile_;
  V recent_[3][3] = {};
};

}  // namespace jaxalign
