// The weights of a tile's matches, with a pair in each lane; and the way back from their derivatives to the tables.
//
// If the pairs share their x, all rows with one symbol have the same weights, and those are laid out once for a strip.
// Otherwise each lane gets such a layout of its own, and a tile's rows are transposed out of those.
#pragma once

#include "lanes/pairs.h"

namespace jaxalign {

template <class Real>
class LaneProfile {
 public:
  using V = Vector<Real>;

  // It reads from `tables` or adds to them. They are laid out as those of the pairs are.
  LaneProfile(const LanePairs<Real>& pairs, Real* tables)
      : cells((pairs.shares_x ? pairs.symbols : kTile) * kTile), pairs_(pairs), tables_(tables) {
    for (int i = 0; i < pairs.tallest; ++i)
      rows_.push_back((pairs.shares_x ? pairs.symbol_of(0, i) : i % kTile) * kTile);
    if (pairs.shares_x) return;
    by_lane_.resize(pairs.symbols * kTile);
    runs_.reserve(pairs.tallest * kWidth);
    for (int i = 0; i < pairs.tallest; ++i) {
      for (int lane = 0; lane < kWidth; ++lane) runs_.push_back(run_of(lane, pairs.symbol_of(lane, i)));
    }
  }

  // Where each row of a tier begins in `cells`.
  const size_t* rows(int tier) const { return &rows_[tier * kTile]; }

  void read_strip(int strip) {
    each_run_of_symbols(strip, [](Real* const* sources, int symbol, Real* const* targets) {
      V run[kRun<Real>];
      load_runs<Real>(sources, symbol, run);
      for (int k = 0; k < kRun<Real>; ++k) store(targets[k], run[k]);
    });
  }

  void read_tile(int tier) {
    each_run_of_columns(tier, [](Real* const* sources, int column, V* run) { load_runs<Real>(sources, column, run); });
  }

  // These two undo the others, but add what they move and leave zeros behind.
  void add_up_tile(int tier) {
    each_run_of_columns(tier, [](Real* const* targets, int column, V* run) {
      add_to_runs<Real>(targets, column, run);
      std::fill_n(run, kRun<Real>, V{});
    });
  }

  void add_up_strip(int strip) {
    each_run_of_symbols(strip, [](Real* const* targets, int symbol, Real* const* sources) {
      V run[kRun<Real>];
      for (int k = 0; k < kRun<Real>; ++k) {
        run[k] = load<V>(sources[k]);
        store(sources[k], V{});
      }
      add_to_runs<Real>(targets, symbol, run);
    });
  }

  std::vector<V> cells;

 private:
  static constexpr int kWidth = kLanes<Real>;

  // A lane's weights for one symbol of x, in each column of the strip.
  Real* run_of(int lane, int symbol) {
    return reinterpret_cast<Real*>(by_lane_.data()) + (lane * pairs_.symbols + symbol) * kTile;
  }

  // Calls `f` with a vector's worth of the tables' rows, the first of a run of symbols, and each symbol's vector.
  template <class F>
  JAXALIGN_INLINE void each_run_of_symbols(int strip, F f) {
    for (int vector = 0; vector < kTile; ++vector) {
      // The vector is a column for all the lanes, or else some of the columns of one lane.
      const int own_lane = vector * kWidth / kTile, first_column = vector * kWidth % kTile;
      Real* in_tables[kWidth];
      for (int k = 0; k < kWidth; ++k) {
        const int lane = pairs_.shares_x ? k : own_lane, column = pairs_.shares_x ? vector : first_column + k;
        in_tables[k] = tables_ + pairs_.place_at(lane, strip * kTile + column);
      }
      for (int symbol = 0; symbol < pairs_.symbols; symbol += kRun<Real>) {
        Real* vectors[kRun<Real>];
        for (int k = 0; k < kRun<Real>; ++k) {
          vectors[k] = pairs_.shares_x ? reinterpret_cast<Real*>(&cells[(symbol + k) * kTile + vector])
                                       : run_of(own_lane, symbol + k) + first_column;
        }
        f(in_tables, symbol, vectors);
      }
    }
  }

  // Calls `f` with each lane's weights for a row of the tile, the first of a run of columns, and those columns' cells.
  template <class F>
  JAXALIGN_INLINE void each_run_of_columns(int tier, F f) {
    if (pairs_.shares_x) return;
    V* const tile = cells.data();
    for (int row = 0, rows = pairs_.rows_of(tier); row < rows; ++row) {
      Real* lanes[kWidth];
      std::copy_n(&runs_[(tier * kTile + row) * kWidth], kWidth, lanes);
#pragma GCC unroll 8
      for (int column = 0; column < kTile; column += kRun<Real>) f(lanes, column, tile + row * kTile + column);
    }
  }

  const LanePairs<Real>& pairs_;
  Real* const tables_;
  std::vector<size_t> rows_;
  std::vector<V> by_lane_;
  std::vector<Real*> runs_;  // for each row and lane, in `by_lane_`
};

}  // namespace jaxalign
