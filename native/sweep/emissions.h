// The weights of cells, laid out so that a step reads them as whole vectors.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "sweep/lattice.h"
#include "sweep/strip.h"
#include "sweep/transpose.h"

namespace jaxalign {

// What one state's emission needs of y, for all strips. Columns are kept last to first, so that the lanes of a step
// lie side by side, and with a margin of zeros for the lanes that hang over the matrix.
template <class Real>
class Columns {
 public:
  Columns(const Emission& source, const Band& band)
      : emission(source), m_(band.m), count_(static_cast<size_t>(band.m) + 2 * kMargin + 1) {
    if (source.kind == Kind::kTable) lay_out_table();
    if (source.kind == Kind::kVectors) lay_out_vectors();
  }

  // The place of a column. That of lane l at step s is place_of(s) + l.
  size_t place_of(int column) const { return m_ + kMargin - column; }
  size_t count() const { return count_; }

  const Emission& emission;

  // For a table. The symbols that y holds are numbered anew from 1, and 0 weighs nothing.
  std::vector<int32_t> symbols;   // by place
  std::vector<int32_t> original;  // by new number
  std::vector<Real> table;        // by symbol of x and new number, and then a row of zeros
  size_t table_width = 0;

  // For vectors: by component and place.
  std::vector<Real> components;

 private:
  static constexpr int kMargin = kLanes<Real> + 1;

  void lay_out_table() {
    const Reals& weights = emission.table;
    std::vector<int32_t> numbers(weights.columns);
    symbols.resize(count_);
    original.reserve(weights.columns + 1);
    original.push_back(-1);
    for (int column = emission.y_lag(); column <= m_; ++column) {
      const int32_t symbol = emission.y_symbols[column - emission.y_lag()];
      if (numbers[symbol] == 0) {
        numbers[symbol] = static_cast<int32_t>(original.size());
        original.push_back(symbol);
      }
      symbols[place_of(column)] = numbers[symbol];
    }
    table_width = (original.size() + kRun<Real> - 1) / kRun<Real> * kRun<Real>;
    table.resize((weights.rows + 1) * table_width);
    for (int64_t row = 0; row < weights.rows; ++row) {
      for (size_t number = 1; number < original.size(); ++number) {
        const double weight = weights[row * weights.columns + original[number]];
        table[row * table_width + number] = static_cast<Real>(weight * emission.table_factor);
      }
    }
  }

  void lay_out_vectors() {
    const int64_t rank = emission.y_vectors.columns;
    components.resize(rank * count_);
    for (int column = emission.y_lag(); column <= m_; ++column) {
      for (int64_t k = 0; k < rank; ++k) {
        const double component = emission.y_vectors[(column - emission.y_lag()) * rank + k];
        components[k * count_ + place_of(column)] = static_cast<Real>(component);
      }
    }
  }

  int m_;
  size_t count_;
};

// For a table: finds where each lane's weights begin at a step, in an array that is laid out as a profile's numbers.
template <class Real>
struct Lookup {
  const int32_t* symbols_at_step_0;
  size_t rows;

  template <class Number>
  JAXALIGN_INLINE void find_lanes(int step, Number* array, Number** lanes) const {
    const int32_t* symbols = symbols_at_step_0 - step;
    for (int lane = 0; lane < kLanes<Real>; ++lane, array += rows) {
      lanes[lane] = array + static_cast<size_t>(symbols[lane]) * (kLanes<Real> * rows);
    }
  }
};

// One state's emission in one strip.
template <class Real>
class Profile {
 public:
  using V = Vector<Real>;

  explicit Profile(const Columns<Real>& source) : columns(&source) {}

  void lay_out(const Strip<Real>& strip, int n) {
    rows_ = strip.rows;
    if (columns->emission.kind == Kind::kTable) lay_out_table(strip, n);
    if (columns->emission.kind == Kind::kVectors) lay_out_vectors(strip, n);
  }

  Lookup<Real> lookup() const { return {columns->symbols.data() + columns->place_of(0), static_cast<size_t>(rows_)}; }

  // Writes the weights of a step, row by row. Those of a state that emits ones are never written.
  template <int kRows>
  JAXALIGN_INLINE void weigh(int step, V* weights) {
    if (columns->emission.kind == Kind::kTable) look_up<kRows>(step, weights);
    if (columns->emission.kind == Kind::kVectors) multiply<kRows>(step, weights);
  }

  const Real* scalars() const { return reinterpret_cast<const Real*>(numbers.data()); }
  // Whether a weight so far has been negative, infinite or NaN.
  bool has_invalid_weights() const { return any(~are_valid_); }

  const Columns<Real>* columns;
  // For a table, single numbers by y's symbol and row of the strip. For vectors, by component and row of a lane.
  std::vector<V> numbers;

 private:
  static JAXALIGN_INLINE Integers<Real> are_weights(V values) {
    return (values >= 0) & (values <= std::numeric_limits<Real>::max());
  }

  void lay_out_table(const Strip<Real>& strip, int n) {
    const Emission& emission = columns->emission;
    const size_t width = columns->table_width;
    numbers.resize(width * rows_);
    Integers<Real> are_valid = are_valid_;
    for (int part = 0; part < rows_; ++part) {
      const Real* sources[kLanes<Real>];
      for (int k = 0; k < kLanes<Real>; ++k) {
        const int row = strip.first_row + part * kLanes<Real> + k;
        const bool is_real = row >= emission.x_lag() && row <= n;
        const int64_t symbol = is_real ? emission.x_symbols[row - emission.x_lag()] : emission.table.rows;
        sources[k] = columns->table.data() + symbol * width;
      }
      for (size_t symbol = 0; symbol < width; symbol += kRun<Real>) {
        V run[kRun<Real>];
        load_runs<Real>(sources, static_cast<int>(symbol), run);
        for (int k = 0; k < kRun<Real>; ++k) {
          numbers[(symbol + k) * rows_ + part] = run[k];
          are_valid &= are_weights(run[k]);
        }
      }
    }
    are_valid_ = are_valid;
  }

  void lay_out_vectors(const Strip<Real>& strip, int n) {
    const Emission& emission = columns->emission;
    const int64_t rank = emission.x_vectors.columns;
    numbers.assign(rank * rows_, V{});
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      for (int r = 0; r < rows_; ++r) {
        const int row = strip.row_of(lane, r);
        if (row < emission.x_lag() || row > n) continue;
        for (int64_t k = 0; k < rank; ++k) {
          numbers[k * rows_ + r][lane] = static_cast<Real>(emission.x_vectors[(row - emission.x_lag()) * rank + k]);
        }
      }
    }
  }

  template <int kRows>
  JAXALIGN_INLINE void look_up(int step, V* weights) const {
    const Real* lanes[kLanes<Real>];
    lookup().find_lanes(step, scalars(), lanes);
    if constexpr (kRows % kRun<Real> == 0) {
      for (int r = 0; r < rows_; r += kRun<Real>) load_runs<Real>(lanes, r, weights + r);
    } else {
      for (int r = 0; r < rows_; ++r) {
        V gathered{};
        for (int lane = 0; lane < kLanes<Real>; ++lane) gathered[lane] = lanes[lane][r];
        weights[r] = gathered;
      }
    }
  }

  template <int kRows>
  JAXALIGN_INLINE void multiply(int step, V* weights) {
    const int64_t rank = columns->emission.x_vectors.columns;
    for (int first = 0; first < rows_; first += kRows) {
      V sums[kRows] = {};
      for (int64_t k = 0; k < rank; ++k) {
        const V y = load<V>(columns->components.data() + k * columns->count() + columns->place_of(step));
        const V* x = numbers.data() + k * rows_ + first;
        for (int r = 0; r < kRows; ++r) sums[r] += x[r] * y;
      }
      Integers<Real> are_valid = are_valid_;
      for (int r = 0; r < kRows; ++r) {
        weights[first + r] = sums[r];
        are_valid &= are_weights(sums[r]);
      }
      are_valid_ = are_valid;
    }
  }

  int rows_ = 0;
  Integers<Real> are_valid_ = ~Integers<Real>{};
};

// The emissions of all states.
template <class Real>
std::vector<Columns<Real>> columns_of(const Lattice& lattice) {
  std::vector<Columns<Real>> columns;
  columns.reserve(lattice.states);
  for (const Emission& emission : lattice.emissions) columns.emplace_back(emission, lattice.band);
  return columns;
}

template <class Real>
std::vector<Profile<Real>> profiles_of(const std::vector<Columns<Real>>& columns) {
  return std::vector<Profile<Real>>(columns.begin(), columns.end());
}

}  // namespace jaxalign
