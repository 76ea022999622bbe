// The compiler's vector types, at the width that this build is for, and the few operations that a sweep needs.
#pragma once

#if defined(__AVX__)
#include <immintrin.h>
#endif

#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#define JAXALIGN_INLINE inline __attribute__((always_inline))

namespace jaxalign {

constexpr int kVectorBytes = JAXALIGN_VECTOR_BYTES;

template <class Real>
struct Format;

template <>
struct Format<float> {
  using Vector = float __attribute__((vector_size(kVectorBytes)));
  using Integer = int32_t;
  static constexpr int kMantissaBits = 23;
  static constexpr int kBias = 127;
  static constexpr Integer kNothing = -(Integer{1} << 29);
};

template <>
struct Format<double> {
  using Vector = double __attribute__((vector_size(kVectorBytes)));
  using Integer = int64_t;
  static constexpr int kMantissaBits = 52;
  static constexpr int kBias = 1023;
  static constexpr Integer kNothing = -(Integer{1} << 60);
};

template <class Real>
using Vector = typename Format<Real>::Vector;

template <class Real>
using Integer = typename Format<Real>::Integer;

// Exponents, columns and masks. They are as wide as the floats, so that both have the same lanes.
template <class Real>
using Integers = decltype(Vector<Real>{} < Vector<Real>{});

template <class Real>
constexpr int kLanes = kVectorBytes / sizeof(Real);

// The exponent of a zero. Three of them can be added without overflow.
template <class Real>
constexpr Integer<Real> kNothing = Format<Real>::kNothing;

template <class V>
using Element = std::decay_t<decltype(V{}[0])>;

template <class V>
constexpr int kSize = sizeof(V) / sizeof(Element<V>);

template <class To, class From>
JAXALIGN_INLINE To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

template <class V>
JAXALIGN_INLINE V load(const Element<V>* source) {
  V v;
  std::memcpy(&v, source, sizeof v);
  return v;
}

template <class V>
JAXALIGN_INLINE void store(Element<V>* target, V v) {
  std::memcpy(target, &v, sizeof v);
}

template <class V>
JAXALIGN_INLINE V broadcast(Element<V> value) {
  return value - V{};
}

// For a product that several sums use. The compiler would multiply again for each, and so keep the multipliers busy.
template <class V>
JAXALIGN_INLINE V computed_once(V product) {
#if defined(__AVX2__)
  asm("" : "+v"(product));
#endif
  return product;
}

template <class V>
JAXALIGN_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

// Floats that are not negative are ordered as their bits are, and comparing those leaves the multipliers free.
template <class V>
JAXALIGN_INLINE V larger_weight(V a, V b) {
#if defined(__AVX2__)
  using Bits = decltype(a < b);
  if constexpr (sizeof(Element<V>) == 4) return bit_cast<V>(larger(bit_cast<Bits>(a), bit_cast<Bits>(b)));
#endif
  return larger(a, b);
}

template <class V>
JAXALIGN_INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}

template <class V>
JAXALIGN_INLINE bool any(V mask) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64) return _mm512_test_epi32_mask(bit_cast<__m512i>(mask), bit_cast<__m512i>(mask)) != 0;
#endif
#if defined(__AVX__)
  if constexpr (sizeof(V) == 32) return _mm256_testz_si256(bit_cast<__m256i>(mask), bit_cast<__m256i>(mask)) == 0;
#endif
  uint64_t words[sizeof(V) / 8];
  std::memcpy(words, &mask, sizeof mask);
  uint64_t bits = 0;
  for (const uint64_t word : words) bits |= word;
  return bits != 0;
}

template <class V>
JAXALIGN_INLINE double sum_of_lanes(V v) {
  double sum = 0;
  for (int lane = 0; lane < kSize<V>; ++lane) sum += v[lane];
  return sum;
}

// 0, 1, 2, ...
template <class V>
JAXALIGN_INLINE V lane_numbers() {
  V numbers{};
  for (int lane = 0; lane < kSize<V>; ++lane) numbers[lane] = lane;
  return numbers;
}

// Lane k of the result is lane `Pattern::source(k)` of a and b laid end to end.
template <class Pattern, class V, size_t... kIndex>
JAXALIGN_INLINE V shuffle(V a, V b, std::index_sequence<kIndex...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Pattern::source(kIndex)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Pattern::source(kIndex)...});
#endif
}

template <class Pattern, class V>
JAXALIGN_INLINE V shuffle(V a, V b) {
  return shuffle<Pattern>(a, b, std::make_index_sequence<kSize<V>>{});
}

template <int kCount, int kBy>
struct Rotation {
  static constexpr int source(int lane) { return (lane + kCount - kBy) % kCount; }
};

// Each number moves to the next lane (kBy = 1) or the one before (kBy = -1), and `entering` fills the empty lane.
template <int kBy, class V>
JAXALIGN_INLINE V shift(V v, Element<V> entering) {
  constexpr int kCount = kSize<V>;
  const V rotated = shuffle<Rotation<kCount, kBy>>(v, v);
  return lane_numbers<decltype(v < v)>() == (kBy == 1 ? 0 : kCount - 1) ? broadcast<V>(entering) : rotated;
}

// The exponent of mantissa * 2^exponent once it is normalised. For a zero it is kNothing.
template <class Real>
JAXALIGN_INLINE Integers<Real> magnitude(Vector<Real> mantissa, Integers<Real> exponent) {
  using Bits = std::make_unsigned_t<Integer<Real>>;
  typedef Bits Unsigned __attribute__((vector_size(kVectorBytes)));
  const auto own = bit_cast<Integers<Real>>(bit_cast<Unsigned>(mantissa) >> Format<Real>::kMantissaBits);
  return own != 0 ? own + (exponent - Format<Real>::kBias) : broadcast<Integers<Real>>(kNothing<Real>);
}

template <class Real>
JAXALIGN_INLINE Integers<Real> is_normal_power(Integers<Real> exponent) {
  return (exponent > -Format<Real>::kBias) & (exponent <= Format<Real>::kBias);
}

// 2^exponent. Below the range of the type it is zero, and above it the largest power.
template <class Real>
JAXALIGN_INLINE Vector<Real> power_of_two(Integers<Real> exponent) {
  constexpr int kBias = Format<Real>::kBias;
  const auto biased = larger(smaller(exponent + kBias, broadcast<Integers<Real>>(2 * kBias)), Integers<Real>{});
  return bit_cast<Vector<Real>>(biased << Format<Real>::kMantissaBits);
}

}  // namespace jaxalign
