// Each lane has a pointer to a run of numbers of its own. These functions move such runs into vectors and back by
// shuffles, which is several times faster than a gather.
#pragma once

#include "sweep/simd.h"

namespace jaxalign {

// The length of a run: the numbers in 16 bytes, within which every instruction set shuffles cheaply.
template <class Real>
constexpr int kRun = 16 / sizeof(Real);

// Within each 16 bytes, interleaves the lower (kHalf = 0) or upper halves of two vectors, kGroup numbers at a time.
template <class Real, int kGroup, int kHalf>
struct Interleaving {
  static constexpr int source(int lane) {
    const int within = lane % kRun<Real>;
    const int second = within / kGroup % 2;
    const int place = kHalf * kRun<Real> / 2 + within / (2 * kGroup) * kGroup + within % kGroup;
    return second * kLanes<Real> + lane - within + place;
  }
};

// Transposes each square of kRun by kRun numbers in kRun vectors.
template <class Real>
JAXALIGN_INLINE void transpose_squares(Vector<Real>* v) {
  const auto low = shuffle<Interleaving<Real, 1, 0>>(v[0], v[1]);
  const auto high = shuffle<Interleaving<Real, 1, 1>>(v[0], v[1]);
  if constexpr (kRun<Real> == 2) {
    v[0] = low;
    v[1] = high;
  } else {
    const auto next_low = shuffle<Interleaving<Real, 1, 0>>(v[2], v[3]);
    const auto next_high = shuffle<Interleaving<Real, 1, 1>>(v[2], v[3]);
    v[0] = shuffle<Interleaving<Real, 2, 0>>(low, next_low);
    v[1] = shuffle<Interleaving<Real, 2, 1>>(low, next_low);
    v[2] = shuffle<Interleaving<Real, 2, 0>>(high, next_high);
    v[3] = shuffle<Interleaving<Real, 2, 1>>(high, next_high);
  }
}

// The runs of lanes 0, kRun, 2 * kRun, ... end to end.
template <class Real, size_t... kIndex>
JAXALIGN_INLINE Vector<Real> joined_runs(const Real* const* lanes, int offset, std::index_sequence<kIndex...>) {
  using Quad = typename Format<Real>::Quad;
  Quad runs[kLanes<Real> / kRun<Real>];
  for (int k = 0; k < kLanes<Real> / kRun<Real>; ++k) runs[k] = load<Quad>(lanes[k * kRun<Real>] + offset);
  return Vector<Real>{runs[kIndex / kRun<Real>][kIndex % kRun<Real>]...};
}

// Sets vectors[k][lane] to lanes[lane][offset + k], for k below kRun.
template <class Real>
JAXALIGN_INLINE void load_runs(const Real* const* lanes, int offset, Vector<Real>* vectors) {
  for (int k = 0; k < kRun<Real>; ++k) {
    vectors[k] = joined_runs<Real>(lanes + k, offset, std::make_index_sequence<kLanes<Real>>{});
  }
  transpose_squares<Real>(vectors);
}

// Adds vectors[k][lane] to lanes[lane][offset + k], for k below kRun.
template <class Real>
JAXALIGN_INLINE void add_to_runs(Real* const* lanes, int offset, const Vector<Real>* vectors) {
  using Quad = typename Format<Real>::Quad;
  Vector<Real> turned[kRun<Real>];
  for (int k = 0; k < kRun<Real>; ++k) turned[k] = vectors[k];
  transpose_squares<Real>(turned);
  for (int lane = 0; lane < kLanes<Real>; ++lane) {
    const int within = lane % kRun<Real>;
    Quad run;
    for (int k = 0; k < kRun<Real>; ++k) run[k] = turned[within][lane - within + k];
    store(lanes[lane] + offset, load<Quad>(lanes[lane] + offset) + run);
  }
}

}  // namespace jaxalign
