// Each lane has a pointer to a run of numbers of its own. These functions move such runs into vectors and back by
// shuffles, which is several times faster than a gather.
#pragma once

#include "sweep/simd.h"

namespace jaxalign {

using Quad = float __attribute__((vector_size(16)));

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

// The runs of lanes 0, kRun, 2 * kRun, ... end to end. Left to itself, GCC would join them number by number.
template <class Real>
JAXALIGN_INLINE Vector<Real> joined_runs(const Real* const* lanes, int offset) {
  constexpr int kRuns = kLanes<Real> / kRun<Real>;
  Quad runs[kRuns];
  for (int k = 0; k < kRuns; ++k) std::memcpy(&runs[k], lanes[k * kRun<Real>] + offset, sizeof(Quad));
#if defined(__AVX512DQ__) && JAXALIGN_VECTOR_BYTES == 64
  const __m512 lower = _mm512_castps256_ps512(_mm256_set_m128(runs[1], runs[0]));
  return bit_cast<Vector<Real>>(_mm512_insertf32x8(lower, _mm256_set_m128(runs[3], runs[2]), 1));
#elif defined(__AVX__) && JAXALIGN_VECTOR_BYTES == 32
  return bit_cast<Vector<Real>>(_mm256_set_m128(runs[1], runs[0]));
#else
  return bit_cast<Vector<Real>>(runs);
#endif
}

// Sets vectors[k][lane] to lanes[lane][offset + k], for k below kRun.
template <class Real>
JAXALIGN_INLINE void load_runs(const Real* const* lanes, int offset, Vector<Real>* vectors) {
  for (int k = 0; k < kRun<Real>; ++k) {
    vectors[k] = joined_runs<Real>(lanes + k, offset);
  }
  transpose_squares<Real>(vectors);
}

// Adds vectors[k][lane] to lanes[lane][offset + k], for k below kRun. Several lanes may have the same run.
template <class Real>
JAXALIGN_INLINE void add_to_runs(Real* const* lanes, int offset, const Vector<Real>* vectors) {
  Vector<Real> sums[kRun<Real>];
  for (int k = 0; k < kRun<Real>; ++k) sums[k] = vectors[k];
  transpose_squares<Real>(sums);
  for (int k = 0; k < kRun<Real>; ++k) {
    typedef Real Run __attribute__((vector_size(16)));
    Run runs[kLanes<Real> / kRun<Real>];
    std::memcpy(runs, &sums[k], sizeof runs);
    for (int first = 0; first < kLanes<Real>; first += kRun<Real>) {
      Real* const target = lanes[first + k] + offset;
      store(target, load<Run>(target) + runs[first / kRun<Real>]);
    }
  }
}

}  // namespace jaxalign
