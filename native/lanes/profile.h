// The weights of a tile's matches, with a pair in each lane; and the way back from their derivatives to the tables.
//
// If the pairs share their x, all rows with one symbol have the same weights, and those are laid out once for a strip.
// If they do not, but have no more symbols than DNA has, each lane of a tile's row picks one of that layout's rows.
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
      : cells((pairs.shares_x ? pairs.symbols : kTile) * kTile),
        pairs_(pairs),
        tables_(tables),
        picks_(!pairs.shares_x && pairs.original.size() <= kFewSymbols),
        symbols_(picks_ ? std::min(kFewSymbols, pairs.symbols) : pairs.symbols) {
    rows_.resize(pairs.tallest);
    for (int i = 0; i < pairs.tallest; ++i) rows_[i] = (pairs.shares_x ? pairs.symbol_of(0, i) : i % kTile) * kTile;
    if (pairs.shares_x) return;
    strip_.resize(std::max(symbols_, kFewSymbols) * kTile);
    if (picks_) {
      x_.resize(pairs.tallest);
      for (int lane = 0; lane < kWidth; ++lane) {
        for (int i = 0; i < pairs.tallest; ++i) x_[i][lane] = pairs.symbol_of(lane, i) % kFewSymbols;
      }
      return;
    }
    runs_.resize(pairs.tallest * kWidth);
    for (int lane = 0; lane < kWidth; ++lane) {
      for (int i = 0; i < pairs.tallest; ++i) runs_[i * kWidth + lane] = run_of(lane, pairs.symbol_of(lane, i));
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
    if (picks_) return pick_tile(tier);
    each_run_of_columns(tier, [](Real* const* sources, int column, V* run) { load_runs<Real>(sources, column, run); });
  }

  // These two undo the others, but add what they move and leave zeros behind.
  void add_up_tile(int tier) {
    if (picks_) return add_up_picks(tier);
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
  static constexpr int kFewSymbols = 4;
  static constexpr int kColumnsAtOnce = 2;

  // Rows beyond the end of a lane's x get the weights of some symbol. No path from them reaches its last cell.
  void pick_tile(int tier) {
    V* const tile = cells.data();
    const Integers<Real>* const x = &x_[tier * kTile];
    for (int first = 0, rows = pairs_.rows_of(tier); first < kTile; first += kColumnsAtOnce) {
      V weights[kColumnsAtOnce][kFewSymbols];
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        for (int symbol = 0; symbol < kFewSymbols; ++symbol) weights[k][symbol] = strip_[symbol * kTile + first + k];
      }
      for (int row = 0; row < rows; ++row) {
        const Integers<Real> is_odd = (x[row] & 1) == 1, is_high = x[row] > 1;
        for (int k = 0; k < kColumnsAtOnce; ++k) {
          const V low = is_odd ? weights[k][1] : weights[k][0];
          const V high = is_odd ? weights[k][3] : weights[k][2];
          tile[row * kTile + first + k] = is_high ? high : low;
        }
      }
    }
  }

  void add_up_picks(int tier) {
    V* const tile = cells.data();
    const Integers<Real>* const x = &x_[tier * kTile];
    for (int first = 0, rows = pairs_.rows_of(tier); first < kTile; first += kColumnsAtOnce) {
      V sums[kColumnsAtOnce][kFewSymbols] = {};
      for (int row = 0; row < rows; ++row) {
        for (int k = 0; k < kColumnsAtOnce; ++k) {
          const V cell = std::exchange(tile[row * kTile + first + k], V{});
          for (int symbol = 0; symbol < kFewSymbols; ++symbol) sums[k][symbol] += x[row] == symbol ? cell : V{};
        }
      }
      for (int k = 0; k < kColumnsAtOnce; ++k) {
        for (int symbol = 0; symbol < kFewSymbols; ++symbol) strip_[symbol * kTile + first + k] += sums[k][symbol];
      }
    }
  }

  // A lane's weights for one symbol of x, in each column of the strip.
  Real* run_of(int lane, int symbol) {
    return reinterpret_cast<Real*>(strip_.data()) + (lane * symbols_ + symbol) * kTile;
  }

  // Calls `f` with a vector's worth of the tables' rows, the first of a run of symbols, and each symbol's vector.
  template <class F>
  JAXALIGN_INLINE void each_run_of_symbols(int strip, F f) {
    const bool is_by_column = pairs_.shares_x || picks_;
    V* const by_column = pairs_.shares_x ? cells.data() : strip_.data();
    for (int vector = 0; vector < kTile; ++vector) {
      // The vector is a column for all the lanes, or else some of the columns of one lane.
      const int own_lane = vector * kWidth / kTile, first_column = vector * kWidth % kTile;
      Real* in_tables[kWidth];
      for (int k = 0; k < kWidth; ++k) {
        const int lane = is_by_column ? k : own_lane, column = is_by_column ? vector : first_column + k;
        in_tables[k] = tables_ + pairs_.place_at(lane, strip * kTile + column);
      }
      for (int symbol = 0; symbol < symbols_; symbol += kRun<Real>) {
        Real* vectors[kRun<Real>];
        for (int k = 0; k < kRun<Real>; ++k) {
          vectors[k] = is_by_column ? reinterpret_cast<Real*>(&by_column[(symbol + k) * kTile + vector])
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
  const bool picks_;
  const int symbols_;
  std::vector<size_t> rows_;
  std::vector<V> strip_;           // the weights of the strip's columns, unless the pairs share their x
  std::vector<Integers<Real>> x_;  // each row's symbols, if they are picked by
  std::vector<Real*> runs_;        // or else, for each row and lane, a place in `strip_`
};

}  // namespace jaxalign
