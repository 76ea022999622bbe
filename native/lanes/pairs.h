// Pairs with one in each lane. They have three plain states and no band, but each has weights of its own.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "lanes/tiles.h"
#include "sweep/graph.h"
#include "sweep/transpose.h"

namespace jaxalign {

// Factors that move a pair's weights about, so that leaving a match and extending a gap both weigh 1. That leaves five
// multiplications in a cell. Every path's weight changes by the same factor, which `log_left_out` gives back.
struct Balance {
  explicit Balance(const Lattice& lattice) {
    const double inserting = lattice.transition(kInsert, kInsert);
    const double deleting = lattice.transition(kDelete, kDelete);
    for (int to = 0; to < 3; ++to) on_entering[to] = 1 / lattice.transition(kMatch, to);
    on_leaving[kMatch] = 1;
    on_leaving[kInsert] = lattice.transition(kMatch, kInsert) / inserting;
    on_leaving[kDelete] = lattice.transition(kMatch, kDelete) / deleting;
    on_emitting = lattice.transition(kMatch, kMatch) / (inserting * deleting);
    log_left_out = lattice.band.n * std::log(deleting) + lattice.band.m * std::log(inserting);
  }

  // With smaller weights than these, the cells of a tile would seldom fit in the range of a float.
  static bool is_possible(const Lattice& lattice) {
    const auto lies_in = [&](int from, int to, double smallest) {
      return lattice.transition(from, to) >= smallest && lattice.transition(from, to) <= 1;
    };
    return lies_in(kMatch, kMatch, 1e-3) && lies_in(kMatch, kInsert, 1e-6) && lies_in(kMatch, kDelete, 1e-6) &&
           lies_in(kInsert, kInsert, 0.2) && lies_in(kDelete, kDelete, 0.2);
  }

  double on_entering[3];
  double on_leaving[3];
  double on_emitting;
  double log_left_out;
};

template <class Real>
class LanePairs {
 public:
  using V = Vector<Real>;

  // Spare lanes repeat the last pair.
  explicit LanePairs(const std::vector<Lattice>& given) : given_(given) {
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      const Lattice& own = lattice(lane);
      n[lane] = own.band.n;
      m[lane] = own.band.m;
      tallest = std::max(tallest, own.band.n);
      longest = std::max(longest, own.band.m);
      x_[lane] = own.emissions[kMatch].x_symbols.data;
      y_[lane] = own.emissions[kMatch].y_symbols.data;
      shares_x &= n[lane] == n[0] && std::equal(x_[0], x_[0] + n[0], x_[lane]);
    }
    number_the_symbols();
    table_size_ = (given[0].emissions[kMatch].table.columns + 1) * symbols;
    tables.resize(kLanes<Real> * table_size_);
    balances.reserve(kLanes<Real>);
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      balances.emplace_back(lattice(lane));
      read_transitions(lane);
      read_table(lane);
    }
  }

  const Lattice& lattice(int lane) const { return given_[std::min<size_t>(lane, given_.size() - 1)]; }

  // The first tile begins with cell (1, 1).
  int strips() const { return (longest + kTile - 1) / kTile; }
  int tiers() const { return (tallest + kTile - 1) / kTile; }
  int columns_of(int strip) const { return std::min(kTile, longest - strip * kTile); }
  int rows_of(int tier) const { return std::min(kTile, tallest - tier * kTile); }
  Integers<Real> ends_in(int strip, int tier) const {
    return (m > strip * kTile) & (m <= (strip + 1) * kTile) & (n > tier * kTile) & (n <= (tier + 1) * kTile);
  }

  // Where a lane's numbers for a symbol of y begin in `tables`. Symbol -1 is the padding, whose weights are zero.
  size_t place_of(int lane, int64_t y_symbol) const { return lane * table_size_ + (y_symbol + 1) * symbols; }

  size_t place_at(int lane, int column) const { return place_of(lane, column < m[lane] ? y_[lane][column] : -1); }
  // Beyond the end of x is one more symbol, whose weights are zero.
  int symbol_of(int lane, int row) const {
    return row < n[lane] ? numbers_[x_[lane][row]] : static_cast<int>(original.size());
  }

  Integers<Real> n{};
  Integers<Real> m{};
  int tallest = 0;  // of the xs
  int longest = 0;  // of the ys
  bool shares_x = true;
  std::vector<int> original;  // the table's row for each symbol of x, in the order in which they first appear
  int symbols = 0;            // their number, padded to whole runs
  std::vector<Balance> balances;
  V start[3] = {};
  V transitions[3][3] = {};
  V end[3] = {};
  std::vector<Real> tables;
  bool has_valid_tables = true;

 private:
  void number_the_symbols() {
    numbers_.assign(lattice(0).emissions[kMatch].table.rows, -1);
    for (int lane = 0; lane < (shares_x ? 1 : kLanes<Real>); ++lane) {
      for (const int32_t *own = x_[lane], *stop = own + n[lane]; own < stop; ++own) {
        if (numbers_[*own] >= 0) continue;
        numbers_[*own] = static_cast<int>(original.size());
        original.push_back(*own);
      }
    }
    symbols = static_cast<int>(original.size() + !shares_x + kRun<Real> - 1) / kRun<Real> * kRun<Real>;
  }

  void read_transitions(int lane) {
    const Lattice& own = lattice(lane);
    const Balance& balance = balances[lane];
    for (int from = 0; from < 3; ++from) {
      start[from][lane] = static_cast<Real>(own.start[from] * balance.on_entering[from]);
      end[from][lane] = static_cast<Real>(own.end[from] * balance.on_leaving[from]);
      for (int to = 0; to < 3; ++to) {
        const double factor = balance.on_leaving[from] * balance.on_entering[to];
        transitions[from][to][lane] = static_cast<Real>(own.transition(from, to) * factor);
      }
    }
  }

  void read_table(int lane) {
    const Emission& match = lattice(lane).emissions[kMatch];
    const bool is_as_before = lane > 0 && match.table.data == lattice(lane - 1).emissions[kMatch].table.data &&
                              balances[lane].on_emitting == balances[lane - 1].on_emitting;
    if (is_as_before) {
      std::copy_n(&tables[place_of(lane - 1, -1)], table_size_, &tables[place_of(lane, -1)]);
      return;
    }
    for (int64_t y_symbol = 0; y_symbol < match.table.columns; ++y_symbol) {
      for (size_t symbol = 0; symbol < original.size(); ++symbol) {
        const double weight = match.table[original[symbol] * match.table.columns + y_symbol];
        has_valid_tables &= weight >= 0 && weight <= std::numeric_limits<Real>::max();
        tables[place_of(lane, y_symbol) + symbol] = static_cast<Real>(weight * balances[lane].on_emitting);
      }
    }
  }

  const std::vector<Lattice>& given_;
  const int32_t* x_[kLanes<Real>];
  const int32_t* y_[kLanes<Real>];
  std::vector<int> numbers_;  // the inverse of `original`
  size_t table_size_;
};

// What crosses one side of a tile: into a match, and into the gap that goes that way.
template <class Real>
struct Side {
  Vector<Real> matches[kTile];
  Vector<Real> gaps[kTile];
  Integers<Real> exponent;

  static Side filled(Vector<Real> match, Vector<Real> gap) {
    Side side;
    std::fill_n(side.matches, kTile, match);
    std::fill_n(side.gaps, kTile, gap);
    side.exponent = Integers<Real>{};
    return side;
  }

  JAXALIGN_INLINE void multiply(int count, Vector<Real> factor) {
    for (int k = 0; k < count; ++k) {
      matches[k] *= factor;
      gaps[k] *= factor;
    }
  }
};

}  // namespace jaxalign
