// One pair's arrays. A warp checks them, and keeps the weights where its sweeps can reach them quickly.
#pragma once

#include "cuda/numbers.cuh"

namespace jaxalign::cuda {

// In the array of weights, the transitions are followed by these.
constexpr int kStart = kStates * kStates, kEnd = kStart + kStates, kEmpty = kEnd + kStates, kAllWeights = kEmpty + 1;

// Forward in a small graph watches its range in fewer states, which it can do only if no link weighs 0.
constexpr bool kWatchesFewStates = kIsFloat && kStates <= 3;

__shared__ Real shared_weights[kAllWeights];
__shared__ Stored shared_tables[kAtLeastOne<kAllEntries>];

// The range of some weights, as far as one lane has seen them.
struct Range {
  Least least;
  Real most = 0;
  bool is_valid = true;

  JAXALIGN_INLINE Stored add(Stored weight) {
    // A subnormal weight would escape the watch for underflow.
    is_valid &= weight == 0 || (weight >= two_to(kLeastExponent) && weight < two_to(kBias + 1));
    least.add(weight);
    most = fmax(most, static_cast<Real>(weight));
    return weight;
  }

  // Of all lanes. No weight counts as more than 1.
  JAXALIGN_INLINE int least_exponent() const { return least_of_lanes(min(least.exponent_or(0), 0)); }
};

class Pair {
 public:
  JAXALIGN_INLINE Pair(const Arguments& all, long long number) : arguments(all), number_(number) {
    n = operand<int>(kLengths)[0];
    m = operand<int>(kLengths)[1];
  }

  template <class T>
  JAXALIGN_INLINE const T* operand(Operand which) const {
    return reinterpret_cast<const T*>(arguments.operands[which].data + number_ * arguments.operands[which].stride);
  }

  template <class T = Stored>
  JAXALIGN_INLINE T* result(Result which) const {
    return reinterpret_cast<T*>(arguments.results[which].data + number_ * arguments.results[which].stride);
  }

  // Returns whether the kernel can take the pair. It is for the scan to say what becomes of an invalid one.
  JAXALIGN_INLINE bool load() {
    if (n < 0 || n >= arguments.rows || m < 0 || m >= arguments.columns) return false;
    Range links, tables, of_x, of_y;
    for (int k = lane(); k < kAllWeights; k += kLanes) shared_weights[k] = links.add(operand<Stored>(kWeights)[k]);
    for (int k = lane(); k < kAllEntries; k += kLanes) shared_tables[k] = tables.add(operand<Stored>(kTables)[k]);
    for (int k = lane(); k < (n + 1) * kAllRanks; k += kLanes) of_x.add(operand<Stored>(kXVectors)[k]);
    for (int k = lane(); k < (m + 1) * kAllRanks; k += kLanes) of_y.add(operand<Stored>(kYVectors)[k]);
    __syncwarp();

    const int lightest_link = links.least_exponent();
    const int lightest_emission = min(tables.least_exponent(), of_x.least_exponent() + of_y.least_exponent());
    least_safe_exponent = kLeastExponent - lightest_link - lightest_emission;
    bool is_valid = links.is_valid && tables.is_valid && of_x.is_valid && of_y.is_valid && has_valid_symbols();
    is_valid &= lightest_emission >= kLeastExponent;
    for_each_link([&](auto u, auto v) {
      if (kHasFewLinks) transitions_[u][v] = shared_weights[u * kStates + v];
      if (kWatchesFewStates) is_valid &= shared_weights[u * kStates + v] > 0;
    });
    // States with the same sources differ by no more than their links do.
    const int heaviest_link = -least_of_lanes(-max(exponent_of(links.most), 0));
    if (kWatchesFewStates) least_safe_exponent += heaviest_link - lightest_link + 2;
    return !in_any_lane(!is_valid);
  }

  // Volatile, or the compiler would move a large graph's transitions into registers that it does not have.
  JAXALIGN_INLINE Real transition(int u, int v) const {
    return kHasFewLinks ? transitions_[u][v] : const_cast<const volatile Real*>(shared_weights)[u * kStates + v];
  }

  JAXALIGN_INLINE int strips() const { return kHasStrips ? n / kRowsInStrip + 1 : 1; }

  const Arguments& arguments;
  int n, m;
  // A value of at least this exponent can be multiplied by any emission and any link without underflow.
  int least_safe_exponent = 0;

 private:
  JAXALIGN_INLINE bool has_valid_symbols() const {
    bool is_valid = true;
    for_each_state([&](auto u) {
      const auto check = [&](const int* symbols, int length, unsigned count) {
        for (int k = lane(); k <= length; k += kLanes) {
          is_valid &= static_cast<unsigned>(symbols[k * kAllTables + u.kTable]) < count;
        }
      };
      if (u.kTableRows > 0) check(operand<int>(kXSymbols), n, u.kTableRows);
      if (u.kTableRows > 0) check(operand<int>(kYSymbols), m, u.kTableColumns);
    });
    return is_valid;
  }

  const long long number_;
  Real transitions_[kStates][kStates];
};

// What the emissions of a lane's cells depend on: its rows' symbols and vectors, and those of its present column.
struct Emissions {
  int row_in_table[kRowsInLane][kAtLeastOne<kAllTables>], column_in_table[kAtLeastOne<kAllTables>];
  Real of_row[kRowsInLane][kAtLeastOne<kAllRanks>], of_column[kAtLeastOne<kAllRanks>];

  // Rows below the matrix repeat its last one. Nothing that they compute is used.
  JAXALIGN_INLINE void load_rows(const Pair& pair, int first_row) {
    JAXALIGN_UNROLL
    for (int row = 0; row < kRowsInLane; ++row) {
      const int i = min(first_row + row, pair.n);
      for_each_state([&](auto u) {
        if (u.kTableRows == 0) return;
        const int symbol = pair.operand<int>(kXSymbols)[i * kAllTables + u.kTable];
        row_in_table[row][u.kTable] = u.kFirstEntry + symbol * u.kTableColumns;
      });
      JAXALIGN_UNROLL
      for (int k = 0; k < kAllRanks; ++k) of_row[row][k] = pair.operand<Stored>(kXVectors)[i * kAllRanks + k];
    }
  }

  JAXALIGN_INLINE void load_column(const Pair& pair, int j) {
    JAXALIGN_UNROLL
    for (int k = 0; k < kAllTables; ++k) column_in_table[k] = pair.operand<int>(kYSymbols)[j * kAllTables + k];
    JAXALIGN_UNROLL
    for (int k = 0; k < kAllRanks; ++k) of_column[k] = pair.operand<Stored>(kYVectors)[j * kAllRanks + k];
  }

  // Of a cell, among those of all the tables.
  template <class StateIndex>
  JAXALIGN_INLINE int entry(StateIndex u, int row) const {
    return row_in_table[row][u.kTable] + column_in_table[u.kTable];
  }

  JAXALIGN_INLINE ByState of_cell(int row) const {
    ByState weights;
    for_each_state([&](auto u) {
      Real weight = u.kTableRows > 0 ? static_cast<Real>(shared_tables[entry(u, row)]) : 1;
      JAXALIGN_UNROLL
      for (int k = u.kFirstRank; k < u.kFirstRank + u.kRank; ++k) {
        weight = k == u.kFirstRank ? of_row[row][k] * of_column[k] : fma(of_row[row][k], of_column[k], weight);
      }
      weights[u] = weight;
    });
    return weights;
  }
};

}  // namespace jaxalign::cuda
