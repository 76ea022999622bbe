// Forward and Backward for `FreeEndPairs`, which find the matches whose posterior is above a threshold.
//
// A tile is a linear map from what enters by its left and top sides to what leaves by its right and bottom sides.
// Backward applies the transposed map. Its values are divided by the total and multiplied by their tile's Forward
// scale, so that the product of two values at one place is a posterior.
#pragma once

#include <cmath>
#include <memory>

#include "call/floating_point.h"
#include "call/interrupts.h"
#include "lanes/free_end_pairs.h"
#include "tasks/sparse_outputs.h"

namespace jaxalign {

template <int kMatches>
class LikelyMatches {
 public:
  using V = Vector<float>;
  using Exponents = Integers<float>;
  using Pairs = FreeEndPairs<kMatches>;
  using Line = typename Pairs::Line;

  explicit LikelyMatches(const Pairs& pairs)
      : pairs_(pairs),
        tiers_((pairs.rows.size() + kTile - 1) / kTile),
        strips_((pairs.columns.size() + kTile - 1) / kTile),
        tiles_(new Tile[tiers_ * strips_]) {}

  // Returns whether the range has been enough since the flags were cleared, and every pair is possible.
  bool run_forward() {
    for (int tier = 0; tier < tiers_; ++tier) {
      check_for_interrupt();
      for (int strip = 0; strip < strips_; ++strip) {
        Tile& tile = tiles_[tier * strips_ + strip];
        enter(tier, strip, tile);
        cross<false>(tier, strip, tile);
        is_out_of_range_ |= larger(tile.right.largest(), tile.bottom.largest()) > kLargestKept;
      }
      if (any(is_out_of_range_) || is_flagged(kOverflowBit | kUnderflowBit)) return false;
    }
    return !any((pairs_.n >= 0) & ~(total_ > 0));
  }

  double log_total(int lane) const { return std::log(double{total_[lane]}) + total_exponent_[lane] * std::log(2.0); }

  // It passes over a tile if in each lane the paths through it have a posterior below `negligible`. Returns whether
  // the range was enough.
  bool run_backward(V thresholds, V negligible) {
    if (!any(thresholds < 1)) return true;
    thresholds_ = thresholds;
    std::vector<Side> bottoms(strips_, Side::empty());
    for (int tier = tiers_ - 1; tier >= 0; --tier) {
      check_for_interrupt();
      Side right = Side::empty();
      for (int strip = strips_ - 1; strip >= 0; --strip) visit(tier, strip, negligible, right, bottoms[strip]);
    }
    return !is_flagged(kOverflowBit);
  }

  std::vector<SparseCell> found[kLanes<float>];

 private:
  static constexpr int kStates = Pairs::kStates;
  static constexpr int kInnerStates = kStates - 2;  // away from the edges
  static constexpr int kCrossing = kMatches + kKindsOfGap;
  // The largest value that enters a tile is this many bits above 1.
  static constexpr int kBitsAbove = 10;
  // Backward lets its values underflow. Beside a Forward value of at most this, that loses nothing that matters.
  static constexpr float kLargestKept = 0x1p100;

  struct Cell {
    int i;
    int j;
    const Line& row;
    const Line& column;
    const V* matches;  // their emissions

    bool is_on_an_edge() const { return row.is_edge || column.is_edge; }
  };

  static constexpr int deletion(int kind) { return kMatches + 2 * kind; }
  static constexpr int insertion(int kind) { return kMatches + 2 * kind + 1; }

  // For each cell along it: what goes into the matches, and into the gaps that cross this side.
  struct Side {
    V values[kTile][kCrossing];
    Exponents exponent;
    bool is_empty;

    static Side empty() {
      Side side{};
      side.is_empty = true;
      return side;
    }

    V largest() const {
      V most{};
      for (const auto& cell : values) {
        for (const V value : cell) most = larger_weight(most, value);
      }
      return most;
    }

    V dot(const Side& other) const {
      V sums[kCrossing] = {};
      for (int k = 0; k < kTile; ++k) {
        for (int state = 0; state < kCrossing; ++state) sums[state] += values[k][state] * other.values[k][state];
      }
      for (int state = 1; state < kCrossing; ++state) sums[0] += sums[state];
      return sums[0];
    }

    void take(const Side& other, V factor, Exponents new_exponent) {
      for (int k = 0; k < kTile; ++k) {
        for (int state = 0; state < kCrossing; ++state) values[k][state] = other.values[k][state] * factor;
      }
      exponent = new_exponent;
      is_empty = false;
    }
  };

  struct Tile {
    Side right;
    Side bottom;
  };

  int rows_of(int tier) const { return std::min<int>(kTile, pairs_.rows.size() - tier * kTile); }
  int columns_of(int strip) const { return std::min<int>(kTile, pairs_.columns.size() - strip * kTile); }
  Exponents ends_at(const Cell& cell) const { return (pairs_.n == cell.i) & (pairs_.m == cell.j); }

  template <int kCount>
  static JAXALIGN_INLINE void emit(const Cell& cell, V* values) {
    for (int state = 0; state < kMatches; ++state) values[state] *= cell.matches[state];
    for (int gap = 0; gap < kCount - kMatches; ++gap) {
      values[kMatches + gap] *= cell.row.gaps[gap] * cell.column.gaps[gap];
    }
  }

  // Sets a tile's sides to what enters it from its neighbours, with a common exponent.
  void enter(int tier, int strip, Tile& tile) {
    static const Side nothing = Side::empty();
    const Side& left = strip > 0 ? tiles_[tier * strips_ + strip - 1].right : nothing;
    const Side& top = tier > 0 ? tiles_[(tier - 1) * strips_ + strip].bottom : nothing;
    const Exponents of_left = magnitude<float>(left.largest(), left.exponent);
    const Exponents of_top = magnitude<float>(top.largest(), top.exponent);
    const Exponents most = larger(of_left, of_top);
    const Exponents exponent = most == kNothing<float> ? Exponents{} : most - kBitsAbove;
    is_out_of_range_ |= (of_left != kNothing<float>)&~is_normal_power<float>(left.exponent - exponent);
    is_out_of_range_ |= (of_top != kNothing<float>)&~is_normal_power<float>(top.exponent - exponent);
    tile.right.take(left, power_of_two<float>(left.exponent - exponent), exponent);
    tile.bottom.take(top, power_of_two<float>(top.exponent - exponent), exponent);
  }

  // `beside` holds what leaves the cell on the left, and `above` what enters this one from the row above.
  template <int kCount, bool kRecords>
  JAXALIGN_INLINE void step(const Cell& cell, Exponents exponent, V* beside, V* above) {
    V values[kStates];
    for (int state = 0; state < kMatches; ++state) {
      values[state] = above[state];
      above[state] = beside[state];
    }
    for (int kind = 0; kind < kKindsOfGap; ++kind) {
      values[deletion(kind)] = above[kMatches + kind];
      values[insertion(kind)] = beside[kMatches + kind];
    }
    emit<kCount>(cell, values);
    V onward[kStates] = {};
    if constexpr (kCount == kInnerStates) {
      pairs_.inner_links.forward(values, onward);
    } else {
      for (int from = 0; from < kStates; ++from) {
        for (int to = 0; to < kStates; ++to) onward[to] += values[from] * pairs_.transitions[from][to];
      }
      if (cell.i == 0 && cell.j == 0) std::copy_n(pairs_.start, kStates, onward);
      if (const Exponents ends = ends_at(cell); !kRecords && any(ends)) {
        for (int state = 0; state < kStates; ++state) total_ += (ends ? values[state] : V{}) * pairs_.end[state];
        total_exponent_ = ends ? exponent : total_exponent_;
      }
    }
    for (int state = 0; state < kMatches; ++state) beside[state] = onward[state];
    for (int kind = 0; kind < kKindsOfGap; ++kind) {
      above[kMatches + kind] = onward[deletion(kind)];
      beside[kMatches + kind] = onward[insertion(kind)];
    }
  }

  // Turns a tile's left side into its right one, and its top into its bottom.
  template <bool kRecords>
  __attribute__((noinline)) void cross(int tier, int strip, Tile& tile) {
    const int first = strip * kTile;
    const int count = columns_of(strip);
    const Line* columns = &pairs_.columns[first];
    for (int r = 0; r < rows_of(tier); ++r) {
      const int i = tier * kTile + r;
      const Line& row = pairs_.rows[i];
      V(*matches)[kMatches] = matches_[kRecords ? r : 0];
      pairs_.find_matches(i, first, count, matches);
      for (int c = 0; c < count; ++c) {
        const Cell cell{i, first + c, row, columns[c], matches[c]};
        V* above = tile.bottom.values[c];
        for (int state = 0; kRecords && state < kMatches; ++state) before_matches_[r][c][state] = above[state];
        if (cell.is_on_an_edge()) {
          step<kStates, kRecords>(cell, tile.right.exponent, tile.right.values[r], above);
        } else {
          step<kInnerStates, kRecords>(cell, tile.right.exponent, tile.right.values[r], above);
        }
      }
    }
  }

  // The transpose of `step`.
  template <int kCount>
  JAXALIGN_INLINE void step_back(const Cell& cell, V* beside, V* below) const {
    V onward[kStates];
    for (int state = 0; state < kMatches; ++state) {
      onward[state] = beside[state];
      beside[state] = below[state];
    }
    for (int kind = 0; kind < kKindsOfGap; ++kind) {
      onward[deletion(kind)] = below[kMatches + kind];
      onward[insertion(kind)] = beside[kMatches + kind];
    }
    V values[kStates] = {};
    if constexpr (kCount == kInnerStates) {
      pairs_.inner_links.backward(onward, values);
    } else {
      for (int to = 0; to < kStates; ++to) {
        for (int from = 0; from < kStates; ++from) values[from] += pairs_.transitions[from][to] * onward[to];
      }
      if (const Exponents ends = ends_at(cell); any(ends)) {
        const V scale = ends ? 1 / (ends ? total_ : V{} + 1) : V{};
        for (int state = 0; state < kStates; ++state) values[state] += pairs_.end[state] * scale;
      }
    }
    emit<kCount>(cell, values);
    for (int state = 0; state < kMatches; ++state) below[state] = values[state];
    for (int kind = 0; kind < kKindsOfGap; ++kind) {
      below[kMatches + kind] = values[deletion(kind)];
      beside[kMatches + kind] = values[insertion(kind)];
    }
  }

  __attribute__((noinline)) void cross_back(int tier, int strip, Side& right, Side& bottom) {
    const int first = strip * kTile;
    const Line* columns = &pairs_.columns[first];
    for (int r = rows_of(tier) - 1; r >= 0; --r) {
      const int i = tier * kTile + r;
      const Line& row = pairs_.rows[i];
      for (int c = columns_of(strip) - 1; c >= 0; --c) {
        const Cell cell{i, first + c, row, columns[c], matches_[r][c]};
        V* below = bottom.values[c];
        if (cell.is_on_an_edge()) {
          step_back<kStates>(cell, right.values[r], below);
        } else {
          step_back<kInnerStates>(cell, right.values[r], below);
        }
        V posterior{};
        for (int state = 0; state < kMatches; ++state) posterior += before_matches_[r][c][state] * below[state];
        posteriors_[c] = posterior;
      }
      collect_row(i, strip);
    }
  }

  void collect_row(int i, int strip) {
    Exponents are_likely{};  // a bit for each column
    for (int column = 0; column < columns_of(strip); ++column) {
      are_likely |= (posteriors_[column] > thresholds_) & (1 << column);
    }
    if (!any(are_likely)) return;
    for (int lane = 0; lane < kLanes<float>; ++lane) {
      for (int bits = are_likely[lane]; bits != 0; bits &= bits - 1) {
        const int column = __builtin_ctz(bits);
        found[lane].push_back({i, strip * kTile + column, posteriors_[column][lane]});
      }
    }
  }

  void visit(int tier, int strip, V negligible, Side& right, Side& bottom) {
    const Tile& kept = tiles_[tier * strips_ + strip];
    const Exponents exponent = kept.right.exponent;
    const Exponents ends_here = (pairs_.n >= 0) & (pairs_.n / kTile == tier) & (pairs_.m / kTile == strip);
    if (right.is_empty && bottom.is_empty && !any(ends_here)) return;
    right.take(right, power_of_two<float>(exponent - right.exponent), exponent);
    bottom.take(bottom, power_of_two<float>(exponent - bottom.exponent), exponent);
    if (any(ends_here | (kept.right.dot(right) + kept.bottom.dot(bottom) > negligible))) {
      Tile again;
      enter(tier, strip, again);
      cross<true>(tier, strip, again);
      cross_back(tier, strip, right, bottom);
    } else {
      right = Side::empty();
      bottom = Side::empty();
    }
  }

  const Pairs& pairs_;
  const int tiers_;
  const int strips_;
  const std::unique_ptr<Tile[]> tiles_;  // what leaves each
  // Of the tile that was last crossed: the emissions of its matches, and what entered them.
  V matches_[kTile][kTile][kMatches];
  V before_matches_[kTile][kTile][kMatches];
  V posteriors_[kTile];  // of one row of a tile
  V thresholds_{};
  V total_{};
  Exponents total_exponent_{};
  Exponents is_out_of_range_{};
};

}  // namespace jaxalign
