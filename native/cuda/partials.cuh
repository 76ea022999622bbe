// The derivatives of the log total by every weight.
//
// `kOfPair` gets those by the weights and then by the tables' entries, and `kOfX` and `kOfY` those by the vectors.
#pragma once

#include "cuda/backward.cuh"

namespace jaxalign::cuda {

__shared__ Real shared_link_sums[kTask == Task::kPartials && !kHasFewLinks ? kAllLinks : 1][kLanes];

// Of the link from u to v, among all.
template <int kFrom, int kTo>
JAXALIGN_INLINE int number_of_link(Index<kFrom>, Index<kTo> v) {
  constexpr int kBefore = Offsets(kTo).links;
  return kBefore + __popc(v.kSources & ((1u << kFrom) - 1));
}

class Partials : public Sums {
 public:
  JAXALIGN_INLINE Partials(const Pair& pair, const Scratch& scratch)
      : Sums(pair), scratch_(scratch), table_sums_(scratch.table_sums(lane())) {
    for_each_link([&](auto u, auto v) { link_sum(u, v) = 0; });
    for (int k = lane(); kWantsTables && k < kLanes * kAllEntries; k += kLanes) scratch.table_sums(0)[k] = 0;
    __syncwarp();
  }

  JAXALIGN_INLINE void by_weight(int place, Real value) { add_to(pair_.result(kOfPair)[place], value); }

  JAXALIGN_INLINE void add(const Meeting& cell, const Emissions& emissions) {
    for_each_link([&](auto u, auto v) {
      link_sum(u, v) = fma(cell.arriving[u] * cell.emitted[u], cell.onward[v], static_cast<Real>(link_sum(u, v)));
    });
    for_each_state([&](auto u) {
      const Real value = cell.by_emission(u);
      if (!u.kIsWanted || !counts(cell, value * fmax(cell.emitted[u], static_cast<Real>(1)))) return;
      if (u.kTableRows > 0) add_to(table_sums_[emissions.entry(u, cell.row)], value);
      JAXALIGN_UNROLL
      for (int k = u.kFirstRank; k < u.kFirstRank + u.kRank; ++k) {
        add_to(pair_.result(kOfX)[cell.i * kAllRanks + k], value * emissions.of_column[k]);
        add_to(pair_.result(kOfY)[cell.j * kAllRanks + k], value * emissions.of_row[cell.row][k]);
      }
    });
  }

  JAXALIGN_INLINE bool finish() {
    for_each_link([&](auto u, auto v) {
      const Real sum = sum_of_lanes(link_sum(u, v));
      if (lane() == 0) by_weight(u * kStates + v, sum);
    });
    for (int entry = lane(); kWantsTables && entry < kAllEntries; entry += kLanes) {
      Real sum = 0;
      for (int other = 0; other < kLanes; ++other) sum += scratch_.table_sums(other)[entry];
      by_weight(kAllWeights + entry, sum);
    }
    return Sums::finish();
  }

 private:
  // This lane's own. In shared memory it is volatile, as the transitions are.
  template <class From, class To>
  JAXALIGN_INLINE auto& link_sum(From u, To v) {
    if constexpr (kHasFewLinks) {
      return link_sums_[u][v];
    } else {
      return const_cast<volatile Real&>(shared_link_sums[number_of_link(u, v)][lane()]);
    }
  }

  const Scratch& scratch_;
  Real* const table_sums_;
  Real link_sums_[kStates][kStates];
};

}  // namespace jaxalign::cuda
