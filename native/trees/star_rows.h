// One row of a star's lattice. Of its 26 states, a row's own kind leaves only a few possible: five, in most rows.
//
// The loops over those are unrolled for each kind, and the lanes of a vector are neighbouring columns, in float64.
#pragma once

#include "sweep/simd.h"
#include "trees/three_way.h"

namespace jaxalign::trees {
namespace {

using V = Vector<double>;
constexpr int kWidth = kLanes<double>;
constexpr int kDoublings = kWidth == 2 ? 1 : kWidth == 4 ? 2 : 3;
constexpr int kMostInserting = 6;

// Calls `f` with each number below `kCount`, as a constant.
template <class F, int... kNumbers>
JAXALIGN_INLINE void unrolled(F f, std::integer_sequence<int, kNumbers...>) {
  (f(std::integral_constant<int, kNumbers>{}), ...);
}

template <int kCount, class F>
JAXALIGN_INLINE void unrolled(F f) {
  unrolled(f, std::make_integer_sequence<int, kCount>{});
}

#define JAXALIGN_EACH(number) [&](auto number) __attribute__((always_inline))

struct Row {
  int kind;
  int64_t first, width;
  double* values;  // for each of its states, for each of its columns, in whole vectors

  int64_t stride() const { return (width + kWidth - 1) / kWidth * kWidth; }
  int64_t size() const { return stride() * kGraph.rows[kind].count; }
};

// The steps into the states of one kind of row.
struct RowWeights {
  double entering[kStates][RowStates::kMost];  // from each state to each of the row's own
  // Among the states that move along the row, over 1, 2, 4... columns.
  double powers[kDoublings + 1][kMostInserting][kMostInserting];

  // `factors` are on the step into each state.
  RowWeights(const ThreeWay& three_way, int kind, const double (&factors)[kStates]) {
    const RowStates& own = kGraph.rows[kind];
    for (int u = 0; u < kStates; ++u) {
      for (int k = 0; k < own.count; ++k) entering[u][k] = three_way.summed[u][own.states[k]] * factors[own.states[k]];
    }
    const int count = own.count - own.entering;
    for (int power = 0; power <= kDoublings; ++power) {
      for (int u = 0; u < count; ++u) {
        for (int v = 0; v < count; ++v) {
          double sum = power ? 0 : entering[own.states[own.entering + u]][own.entering + v];
          for (int k = 0; power && k < count; ++k) sum += powers[power - 1][u][k] * powers[power - 1][k][v];
          powers[power][u][v] = sum;
        }
      }
    }
  }
};

// What one row's entry depends on, beside its weights.
struct Entry {
  const float* odds;  // of a match with each of its columns
  double for_matches, for_gaps;
  const double* refunds;  // for each of its columns, the factor on a residue that y lacks there
};

// Fills the states that enter a row, and returns the largest of them.
template <int kAbove, int kKind>
V enter_row(const Row& above, const Row& row, const RowWeights& weights, const Entry& entry) {
  using Odds = float __attribute__((vector_size(kVectorBytes / 2)));
  constexpr const RowStates &kFrom = kGraph.rows[kAbove], &kTo = kGraph.rows[kKind];
  const int64_t offset = row.first - above.first, above_stride = above.stride(), stride = row.stride();
  // The places in this row, from 0, at which things end.
  const double stop = row.width, above_stop = above.width - offset;
  const double before_start = offset ? -1 : 0;
  const double gap_stop = std::min(stop, above_stop), match_stop = std::min(stop, above_stop + 1);
  const V for_gaps = broadcast<V>(entry.for_gaps);
  const double for_matches = entry.for_matches;
  const double* const values_above = above.values + offset;
  const float* const odds = entry.odds;
  const double* const refunds = entry.refunds;
  double* const values = row.values;
  V largest{}, places = lane_numbers<V>();
  for (int64_t k = 0; k < stride; k += kWidth, places += kWidth) {
    const auto may_match = (places > before_start) & (places < match_stop), may_skip = places < gap_stop;
    const V for_lacking = for_gaps * load<V>(refunds + k);
    const V for_match = __builtin_convertvector(load<Odds>(odds + k), V) * for_matches;
    unrolled<kTo.entering>(JAXALIGN_EACH(to) {
      constexpr int kState = kTo.states[to], kThird = kGraph.columns[kState][2];
      constexpr int kBack = kThird == kBoth;
      V sum = -V{};
      unrolled<kFrom.count>(JAXALIGN_EACH(from) {
        if constexpr (kGraph.is_linked[kFrom.states[from]][kState]) {
          sum += weights.entering[kFrom.states[from]][to] * load<V>(values_above + from * above_stride + k - kBack);
        }
      });
      // What lies outside the row above may be anything, so it is replaced and not multiplied by 0.
      sum *= kThird == kBoth ? for_match : kThird == kNode ? for_lacking : for_gaps;
      sum = (kThird == kBoth ? may_match : may_skip) ? sum : V{};
      largest = larger(largest, sum);
      store(values + to * stride + k, sum);
    });
  }
  return largest;
}

template <int kBy>
struct Earlier {
  static constexpr int source(int lane) { return lane + kWidth - kBy; }
};

// The numbers `kBy` columns before those of `now`. `before` holds the last vector, and is given this one.
template <int kBy>
JAXALIGN_INLINE V earlier(V& before, V now) {
  return shuffle<Earlier<kBy>>(std::exchange(before, now), now);
}

// Fills the states that move along a row. Each column depends on the one before. So a vector first gathers what starts
// 1, 2, 4... columns earlier, and then needs only the vector before it.
template <int kKind>
void insert_along(const Row& row, const RowWeights& weights) {
  constexpr const RowStates& kOwn = kGraph.rows[kKind];
  constexpr int kFirst = kOwn.entering, kCount = kOwn.count - kOwn.entering;
  const int64_t stride = row.stride();
  double* const values = row.values;
  V opened[kCount] = {}, before[kDoublings + 1][kCount] = {};
  for (int64_t k = 0; k < stride; k += kWidth) {
    V sums[kCount], sources[kCount];
    unrolled<kCount>(JAXALIGN_EACH(to) {
      V sum = -V{};
      unrolled<kFirst>(JAXALIGN_EACH(from) {
        if constexpr (kGraph.is_linked[kOwn.states[from]][kOwn.states[kFirst + to]]) {
          sum += weights.entering[kOwn.states[from]][kFirst + to] * load<V>(values + from * stride + k);
        }
      });
      sums[to] = earlier<1>(opened[to], sum);
    });
    unrolled<kDoublings + 1>(JAXALIGN_EACH(power) {
      unrolled<kCount>(JAXALIGN_EACH(from) {
        if constexpr (power < kDoublings) {
          sources[from] = earlier<(1 << power)>(before[power][from], sums[from]);
        } else {
          sources[from] = before[power][from];
        }
      });
      // Among these states, whatever can be reached can be reached in one step.
      unrolled<kCount * kCount>(JAXALIGN_EACH(both) {
        constexpr int kFrom = both / kCount, kTo = both % kCount;
        if constexpr (kGraph.is_linked[kOwn.states[kFirst + kFrom]][kOwn.states[kFirst + kTo]]) {
          sums[kTo] += weights.powers[power][kFrom][kTo] * sources[kFrom];
        }
      });
    });
    unrolled<kCount>(
        JAXALIGN_EACH(to) { store(values + (kFirst + to) * stride + k, before[kDoublings][to] = sums[to]); });
  }
}

// By the kinds of rows, from 1.
constexpr decltype(&enter_row<3, 3>) kEnterRow[3][3] = {{enter_row<1, 1>, enter_row<1, 2>, enter_row<1, 3>},
                                                        {enter_row<2, 1>, enter_row<2, 2>, enter_row<2, 3>},
                                                        {enter_row<3, 1>, enter_row<3, 2>, enter_row<3, 3>}};
constexpr decltype(&insert_along<3>) kInsertAlong[3] = {insert_along<1>, insert_along<2>, insert_along<3>};

}  // namespace
}  // namespace jaxalign::trees
