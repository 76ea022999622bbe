// Any pairs under the graph that the default aligner uses, with one in each lane. That graph has one or four match
// states, two kinds of gap, and a third kind for missing ends, which emits only along the edges of the matrix.
#pragma once

#include <limits>
#include <vector>

#include "lanes/inner_links.h"
#include "lanes/tiles.h"
#include "sweep/lattice.h"
#include "sweep/transpose.h"

namespace jaxalign {

constexpr int kKindsOfGap = 3;

// The lattice's states in the order of the lanes: the matches, and then a deletion and an insertion of each kind.
// It is empty if the lattice has another graph.
inline std::vector<int> states_for_lanes(const Lattice& lattice) {
  std::vector<int> by_move[3];
  for (int state = 0; state < lattice.states; ++state) {
    const Emission& emission = lattice.emissions[state];
    const bool is_one_weight = emission.kind == Kind::kVectors && emission.x_vectors.columns == 1;
    const bool fits =
        emission.move == kMatch ? emission.kind == Kind::kTable : emission.kind == Kind::kOnes || is_one_weight;
    if (!fits) return {};
    by_move[emission.move].push_back(state);
  }
  std::vector<int> states = by_move[kMatch];
  if (states.size() != 1 && states.size() != 4) return {};
  if (by_move[kDelete].size() != kKindsOfGap || by_move[kInsert].size() != kKindsOfGap) return {};
  for (int kind = 0; kind < kKindsOfGap; ++kind) {
    states.push_back(by_move[kDelete][kind]);
    states.push_back(by_move[kInsert][kind]);
  }
  return states;
}

template <int kMatches>
class FreeEndPairs {
 public:
  using V = Vector<float>;
  static constexpr int kGaps = 2 * kKindsOfGap;
  static constexpr int kStates = kMatches + kGaps;

  // What one row or one column of the matrix has to say in each of its cells.
  struct Line {
    V gaps[kGaps];                    // a factor of each gap's emission
    int32_t in_table[kLanes<float>];  // a term of the place of each lane's matches in `tables_`
    bool is_edge;                     // whether a pair begins or ends here, or the last kind of gap may emit
  };

  // Spare lanes hold no pair. All their weights are zero.
  explicit FreeEndPairs(const std::vector<Lattice>& lattices) : states_(states_for_lanes(lattices[0])) {
    for (size_t lane = 0; lane < lattices.size(); ++lane) {
      n[lane] = lattices[lane].band.n;
      m[lane] = lattices[lane].band.m;
      rows.resize(std::max<size_t>(rows.size(), n[lane] + 1));
      columns.resize(std::max<size_t>(columns.size(), m[lane] + 1));
    }
    // Each table gets a first row and column of zeros, for the cells in which nothing can be matched.
    const Reals& table = lattices[0].emissions[states_[0]].table;
    table_columns_ = static_cast<int>(table.columns + 1) * kMatches;
    table_size_ = static_cast<int>(table.rows + 1) * table_columns_;
    tables_.resize(lattices.size() * table_size_);
    for (size_t lane = 0; lane < lattices.size() && are_valid; ++lane) {
      read_transitions(lattices[lane], lane);
      read_matches(lattices[lane], lane);
      read_gaps(lattices[lane], lane);
    }
  }

  // The emissions of the match states in some cells of a row.
  JAXALIGN_INLINE void find_matches(int i, int first_column, int count, V (*weights)[kMatches]) const {
    const float* table_rows[kLanes<float>];
    for (int lane = 0; lane < kLanes<float>; ++lane) table_rows[lane] = tables_.data() + rows[i].in_table[lane];
    const Line* column = &columns[first_column];
    for (int k = 0; k < count; ++k) {
      const float* lanes[kLanes<float>];
      for (int lane = 0; lane < kLanes<float>; ++lane) lanes[lane] = table_rows[lane] + column[k].in_table[lane];
      V found[kMatches] = {};
      if constexpr (kMatches == kRun<float>) {
        load_runs<float>(lanes, 0, found);
      } else {
        for (int lane = 0; lane < kLanes<float>; ++lane) found[0][lane] = *lanes[lane];
      }
      for (int state = 0; state < kMatches; ++state) weights[k][state] = found[state];
    }
  }

  Integers<float> n = Integers<float>{} - 1;
  Integers<float> m = Integers<float>{} - 1;
  std::vector<Line> rows;
  std::vector<Line> columns;
  V start[kStates] = {};
  V transitions[kStates][kStates] = {};
  InnerLinks<kMatches> inner_links;
  V end[kStates] = {};
  bool are_valid = true;  // otherwise the pairs must be done one by one

 private:
  float checked(double weight) {
    are_valid &= weight >= 0 && weight <= std::numeric_limits<float>::max();
    return are_valid ? static_cast<float>(weight) : 0;
  }

  void read_transitions(const Lattice& lattice, int lane) {
    for (int from = 0; from < kStates; ++from) {
      start[from][lane] = checked(lattice.start[states_[from]]);
      end[from][lane] = checked(lattice.end[states_[from]]);
      for (int to = 0; to < kStates; ++to) {
        transitions[from][to][lane] = checked(lattice.transition(states_[from], states_[to]));
      }
    }
    are_valid &= inner_links.read(lane, [&](int from, int to) { return double{transitions[from][to][lane]}; });
  }

  void read_matches(const Lattice& lattice, int lane) {
    const Emission& first = lattice.emissions[states_[0]];
    for (int i = 0; i < n[lane]; ++i) {
      rows[i + 1].in_table[lane] = lane * table_size_ + (first.x_symbols[i] + 1) * table_columns_;
    }
    for (int j = 0; j < m[lane]; ++j) columns[j + 1].in_table[lane] = (first.y_symbols[j] + 1) * kMatches;
    for (int state = 0; state < kMatches; ++state) {
      const Emission& match = lattice.emissions[states_[state]];
      are_valid &= match.table.rows == first.table.rows && match.table.columns == first.table.columns &&
                   std::equal(first.x_symbols.data, first.x_symbols.data + n[lane], match.x_symbols.data) &&
                   std::equal(first.y_symbols.data, first.y_symbols.data + m[lane], match.y_symbols.data);
      for (int64_t x = 0; x < match.table.rows && are_valid; ++x) {
        float* row = &tables_[lane * table_size_ + (x + 1) * table_columns_];
        for (int64_t y = 0; y < match.table.columns; ++y) {
          row[(y + 1) * kMatches + state] = checked(match.table[x * match.table.columns + y]);
        }
      }
    }
  }

  void read_gaps(const Lattice& lattice, int lane) {
    rows[0].is_edge = rows[n[lane]].is_edge = true;
    columns[0].is_edge = columns[m[lane]].is_edge = true;
    for (int gap = 0; gap < kGaps; ++gap) {
      const Emission& emission = lattice.emissions[states_[kMatches + gap]];
      const auto read = [&](std::vector<Line>& lines, const Reals& weights, int lag, int length) {
        const bool marks_edges = gap >= kGaps - 2 && lag == 0;
        for (int k = lag; k <= length; ++k) {
          const float weight = emission.kind == Kind::kOnes ? 1 : checked(weights[k - lag]);
          lines[k].gaps[gap][lane] = weight;
          lines[k].is_edge |= marks_edges && weight != 0;
        }
      };
      read(rows, emission.x_vectors, emission.x_lag(), n[lane]);
      read(columns, emission.y_vectors, emission.y_lag(), m[lane]);
    }
  }

  const std::vector<int> states_;
  std::vector<float> tables_;  // by lane, symbol of x, symbol of y and state
  int table_columns_;
  int table_size_;
};

}  // namespace jaxalign
