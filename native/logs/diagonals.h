// The anti-diagonals of a matrix. Each lane of a vector is a row, so the cells of a step do not depend on each other.
#pragma once

#include <vector>

#include "logs/weights.h"
#include "sweep/simd.h"

namespace jaxalign::logs {

// Room before the first row and after the last, for the lanes that hang over the matrix.
constexpr int kMargin = 32;

struct Diagonals {
  int n, m;

  int top(int diagonal) const { return std::max(diagonal - m, 0); }
  int bottom(int diagonal) const { return std::min(diagonal, n); }
  template <class Real>
  int vectors(int diagonal) const {
    return (bottom(diagonal) - top(diagonal)) / kLanes<Real> + 1;
  }
};

// Several lines of numbers, each with margins.
template <class Real>
class Lines {
 public:
  Lines(size_t count, int last, Real value = 0) : stride_(last + 1 + 2 * kMargin), numbers_(count * stride_, value) {}

  Real* operator[](size_t line) { return numbers_.data() + line * stride_ + kMargin; }

 private:
  size_t stride_;
  std::vector<Real> numbers_;
};

// The emissions of a `Weights`, or their counts, laid out so that an anti-diagonal is read or added to as whole
// vectors. Columns are kept last to first. The tables are skewed a block of anti-diagonals at a time.
template <class Real>
class Emissions {
 public:
  static constexpr int kBlock = 16;

  Emissions(const Graph& graph, const Weights& weights, Diagonals diagonals)
      : graph_(graph),
        weights_(weights),
        d_(diagonals),
        by_row_(graph.states(), d_.n),
        by_column_(graph.states(), d_.m),
        skewed_(weights.tables.size() * kBlock, d_.n) {}

  // The lines whose sum is a state's emission on an anti-diagonal of the present block, from its top row on.
  void find_terms(int state, int diagonal, std::vector<Real*>& terms) {
    const int top = d_.top(diagonal);
    terms = {by_row_[state] + top, by_column_[state] + d_.m - diagonal + top};
    for (size_t table = 0; table < weights_.tables.size(); ++table) {
      if (graph_.uses(table, state)) terms.push_back(skewed_[table * kBlock + diagonal % kBlock] + top);
    }
  }

  void read_lines() {
    for_each_term([](const Reals& array, int64_t place, Real& own) { own = static_cast<Real>(array[place]); });
  }

  void write_lines() {
    for_each_term([](const Reals& array, int64_t place, Real& own) { array.set(place, own); });
  }

  void read_block(int block) {
    for_each_cell(block, [](Real& cell, Real& own) { own = cell; });
  }

  // Leaves zeros for the next block.
  void write_block(int block) {
    for_each_cell(block, [](Real& cell, Real& own) { cell = std::exchange(own, 0); });
  }

 private:
  template <class Use>
  void for_each_term(Use use) {
    const int64_t states = graph_.states();
    for (int state = 0; state < states; ++state) {
      for (int i = 0; i <= d_.n; ++i) use(weights_.by_row, i * states + state, by_row_[state][i]);
      for (int j = 0; j <= d_.m; ++j) use(weights_.by_column, j * states + state, by_column_[state][d_.m - j]);
    }
  }

  template <class Use>
  void for_each_cell(int block, Use use) {
    const int first = block * kBlock, m = d_.m, last_row = d_.bottom(first + kBlock - 1);
    for (size_t table = 0; table < weights_.tables.size(); ++table) {
      Real* const cells = static_cast<Real*>(weights_.tables[table].data);
      Real* const lines = skewed_[table * kBlock];
      const int64_t width = weights_.by_column.rows, stride = skewed_[table * kBlock + 1] - lines;
      for (int i = d_.top(first); i <= last_row; ++i) {
        const int start = std::max(i - first, 0), stop = std::min(m + i - first + 1, kBlock);
        Real* const row = cells + i * width + (first - i + start);
        if (stop - start == kBlock) {
#pragma GCC unroll 16
          for (int k = 0; k < kBlock; ++k) use(row[k], lines[k * stride + i]);
        } else {
          for (int k = start; k < stop; ++k) use(row[k - start], lines[k * stride + i]);
        }
      }
    }
  }

  const Graph& graph_;
  const Weights& weights_;
  const Diagonals d_;
  Lines<Real> by_row_, by_column_, skewed_;
};

}  // namespace jaxalign::logs
