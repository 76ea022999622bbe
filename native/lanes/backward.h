// Backward with a pair in each lane, which sums the derivatives of the log total by the balanced weights.
//
// A value is divided by the total and multiplied by its tile's Forward scale, so its product with a Forward value is a
// posterior. A side holds the weight of going on from the cells beyond it.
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
    std::vector<Side<Real>> rights(pairs_.tiers(), Side<Real>::filled(V{}, V{}));
    for (int strip = pairs_.strips() - 1; strip >= 0; --strip) {
      check_for_interrupt();
      forward_.profile.read_strip(strip);
      Side<Real> bottom = Side<Real>::filled(V{}, V{});
      for (int tier = pairs_.tiers() - 1; tier >= 0; --tier) visit(strip, tier, rights[tier], bottom);
      cross_top_border(strip, bottom);
      by_profile_.add_up_strip(strip);
      add_up_transitions();
    }
    cross_left_border(rights);
    add_up_transitions();
    return !is_flagged(kOverflowBit);
  }

  V by_start[3] = {};
  double by_transitions[3][3][kLanes<Real>] = {};
  std::vector<Real> by_tables;  // laid out as the tables are

 private:
  static void move_to(Integers<Real> exponent, int count, Side<Real>& side) {
    side.multiply(count, power_of_two<Real>(exponent - side.exponent));
    side.exponent = exponent;
  }

  void visit(int strip, int tier, Side<Real>& right, Side<Real>& bottom) {
    const auto& tile = forward_.tile(strip, tier);
    const int rows = pairs_.rows_of(tier);
    const int columns = pairs_.columns_of(strip);
    move_to(tile.right.exponent, rows, right);
    move_to(tile.right.exponent, columns, bottom);
    const bool has_last_cell = any(pairs_.ends_in(strip, tier));
    if (has_last_cell || any(posterior_of(tile, rows, columns, right, bottom) >= negligible_)) {
      forward_.replay(strip, tier);
      for (int column = columns - 1; column >= 0; --column) climb(strip, tier, column, right, bottom);
      by_profile_.add_up_tile(tier);
      return;
    }
    const V corner = right.matches[0];  // which the tile above reaches without this one
    right.multiply(rows, V{});
    bottom.multiply(columns, V{});
    bottom.matches[columns - 1] = corner;
  }

  static V posterior_of(const typename LaneForward<Real>::Tile& tile, int rows, int columns, const Side<Real>& right,
                        const Side<Real>& bottom) {
    V by_gaps{};
    V by_matches{};
    for (int row = 0; row < rows; ++row) {
      by_gaps += tile.right.gaps[row] * right.gaps[row];
      by_matches += tile.right.matches[row] * (row + 1 < rows ? right.matches[row + 1] : bottom.matches[columns - 1]);
    }
    for (int column = 0; column < columns; ++column) {
      by_gaps += tile.bottom.gaps[column] * bottom.gaps[column];
      if (column > 0) by_matches += tile.bottom.matches[column] * bottom.matches[column - 1];
    }
    return by_gaps + by_matches;
  }

  // Up one column of a tile.
  __attribute__((noinline)) void climb(int strip, int tier, int column, Side<Real>& right, Side<Real>& bottom) {
    const V insert_to_match = pairs_.transitions[kInsert][kMatch];
    const V delete_to_match = pairs_.transitions[kDelete][kMatch];
    const V delete_to_insert = pairs_.transitions[kDelete][kInsert];
    const V insert_to_delete = pairs_.transitions[kInsert][kDelete];
    const size_t* x = forward_.profile.rows(tier);
    const V* emissions = &forward_.profile.cells[column];
    V* by_emissions = &by_profile_.cells[column];
    V sums[3][3] = {};
    V by_match = bottom.matches[column];
    V by_deletion = bottom.gaps[column];

    // `ending` gives a state's weight with that of ending in this cell added.
    const auto step = [&](int row, auto ending) __attribute__((always_inline)) {
      const auto& cell = forward_.tape[column][row];
      const V emission = emissions[x[row]];
      const V by_insertion = right.gaps[row];
      const V reached[3] = {computed_once(cell.before_match * emission), cell.insertion, cell.deletion};
      const V onward[3] = {by_match, by_insertion, by_deletion};
      for (int from = 0; from < 3; ++from) {
        for (int to = 0; to < 3; ++to) sums[from][to] += reached[from] * onward[to];
      }
      const V from_match = ending(kMatch, by_match + by_insertion + by_deletion);
      const V from_insertion = by_insertion + insert_to_match * by_match;
      const V from_deletion = delete_to_match * by_match + delete_to_insert * by_insertion;
      by_emissions[x[row]] += cell.before_match * from_match;
      right.gaps[row] = ending(kInsert, from_insertion + insert_to_delete * by_deletion);
      by_deletion = ending(kDelete, from_deletion + by_deletion);
      by_match = right.matches[row];
      right.matches[row] = emission * from_match;
    };

    int row = pairs_.rows_of(tier) - 1;
    const Integers<Real> is_last = pairs_.ends_in(strip, tier) & (pairs_.m == strip * kTile + column + 1);
    for (; any(is_last & (pairs_.n <= tier * kTile + row + 1)); --row) {
      const V scale = is_last & (pairs_.n == tier * kTile + row + 1) ? 1 / forward_.total_mantissa : V{};
      step(row, [&](int state, V weight) { return weight + pairs_.end[state] * scale; });
    }
    for (; row >= 0; --row) step(row, [](int, V weight) { return weight; });
    bottom.matches[column] = by_match;
    bottom.gaps[column] = by_deletion;
    for (int from = 0; from < 3; ++from) {
      for (int to = 0; to < 3; ++to) recent_[from][to] += sums[from][to];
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

  void cross_top_border(int strip, Side<Real>& below) {
    move_to(Integers<Real>{}, pairs_.columns_of(strip), below);
    for (int column = pairs_.columns_of(strip) - 1; column >= 0; --column) {
      cross_border_cell(kInsert, below.matches[column], below.gaps[column]);
    }
  }

  void cross_left_border(std::vector<Side<Real>>& rights) {
    for (int tier = pairs_.tiers() - 1; tier >= 0; --tier) {
      move_to(Integers<Real>{}, pairs_.rows_of(tier), rights[tier]);
      for (int row = pairs_.rows_of(tier) - 1; row >= 0; --row) {
        cross_border_cell(kDelete, by_start[kMatch], rights[tier].gaps[row]);
        by_start[kMatch] = rights[tier].matches[row];
      }
    }
  }

  void add_up_transitions() {
    for (int from = 0; from < 3; ++from) {
      for (int to = 0; to < 3; ++to) {
        for (int lane = 0; lane < kLanes<Real>; ++lane) by_transitions[from][to][lane] += recent_[from][to][lane];
        recent_[from][to] = V{};
      }
    }
  }

  LaneForward<Real>& forward_;
  const LanePairs<Real>& pairs_;
  const Real negligible_;
  LaneProfile<Real> by_profile_;
  V recent_[3][3] = {};
};

}  // namespace jaxalign
