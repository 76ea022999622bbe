// The graph of states, the task and the precision. They are constants, so every loop over them is unrolled.
#pragma once

#include "cuda/arguments.h"

#define JAXALIGN_INLINE __forceinline__
#define JAXALIGN_UNROLL _Pragma("unroll")

namespace jaxalign::cuda {

enum class Task { kTotal, kBestScore, kPartials, kPosteriors, kSparseMatches };
enum Move { kMatch, kInsert, kDelete };

struct State {
  Move move;
  unsigned sources;               // bit u is set if state u is linked to this one
  int table_rows, table_columns;  // of its emission, if that is a table
  int rank;                       // of its emission, if that is by vectors. With neither, it weighs 1.
  bool is_wanted;                 // whether the derivatives by its emission are
};

// jaxalign/dp/cuda/_variants.py writes this file. It defines:
//   kTask, and kGraph, which is an array of `State`;
//   Stored, the type of the arrays' numbers; and Real, that of the arithmetic, which may be wider;
//   kRowsInLane, and kHasStrips, which says whether the matrix may have more rows than a warp holds.
#include "variant.h"

constexpr int kStates = sizeof(kGraph) / sizeof(State);
constexpr int kRowsInStrip = kLanes * kRowsInLane;
constexpr bool kHasBackward = kTask != Task::kTotal && kTask != Task::kBestScore;

// The states' emissions lie one after another. This says how much of each kind the states before one have.
struct Offsets {
  int tables = 0, entries = 0, rank = 0, links = 0;
  bool wants_tables = false, wants_vectors = false;

  explicit constexpr Offsets(int state) {
    for (int u = 0; u < state; ++u) {
      tables += kGraph[u].table_rows > 0;
      entries += kGraph[u].table_rows * kGraph[u].table_columns;
      rank += kGraph[u].rank;
      wants_tables |= kGraph[u].is_wanted && kGraph[u].table_rows > 0;
      wants_vectors |= kGraph[u].is_wanted && kGraph[u].rank > 0;
      for (int source = 0; source < kStates; ++source) links += kGraph[u].sources >> source & 1;
    }
  }
};

constexpr int kAllTables = Offsets(kStates).tables, kAllEntries = Offsets(kStates).entries;
constexpr int kAllRanks = Offsets(kStates).rank, kAllLinks = Offsets(kStates).links;
constexpr bool kWantsTables = Offsets(kStates).wants_tables, kWantsVectors = Offsets(kStates).wants_vectors;

// A number for each link takes registers only in a small graph. In a large one it is kept in shared memory.
constexpr bool kHasFewLinks = kAllLinks * sizeof(Real) <= 100;

// A state's number as a type, with all that is constant about it.
template <int kNumber>
struct Index {
  static constexpr Move kMove = kGraph[kNumber].move;
  static constexpr unsigned kSources = kGraph[kNumber].sources;
  static constexpr int kTableRows = kGraph[kNumber].table_rows, kTableColumns = kGraph[kNumber].table_columns;
  static constexpr int kRank = kGraph[kNumber].rank;
  static constexpr bool kIsWanted = kGraph[kNumber].is_wanted;
  static constexpr int kTable = Offsets(kNumber).tables, kFirstEntry = Offsets(kNumber).entries;
  static constexpr int kFirstRank = Offsets(kNumber).rank;

  constexpr operator int() const { return kNumber; }
};

template <int kFirst = 0, class Function>
JAXALIGN_INLINE void for_each_state(Function f) {
  if constexpr (kFirst < kStates) {
    f(Index<kFirst>());
    for_each_state<kFirst + 1>(f);
  }
}

// Calls `f(u, v)` for each link from u to v.
template <class Function>
JAXALIGN_INLINE void for_each_link(Function f) {
  for_each_state([&](auto v) {
    for_each_state([&](auto u) {
      if (v.kSources >> u & 1) f(u, v);
    });
  });
}

// C++ has no arrays of size 0.
template <int kSize>
constexpr int kAtLeastOne = kSize > 0 ? kSize : 1;

// A number for each state.
struct ByState {
  Real values[kStates] = {};

  JAXALIGN_INLINE Real& operator[](int state) { return values[state]; }
  JAXALIGN_INLINE Real operator[](int state) const { return values[state]; }
};

}  // namespace jaxalign::cuda
