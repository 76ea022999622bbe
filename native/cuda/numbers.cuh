// Exponents of floating-point numbers, and what the lanes of a warp compute together.
#pragma once

#include "cuda/graph.cuh"

namespace jaxalign::cuda {

constexpr bool kIsFloat = sizeof(Real) == 4;
constexpr int kBias = kIsFloat ? 127 : 1023;
constexpr int kLeastExponent = 1 - kBias;  // of a normal number
constexpr int kNoExponent = -(1 << 30);    // that of zero
constexpr unsigned kAllLanes = ~0u;

// The word that holds the exponent. Numbers that are not negative are in the order of these.
JAXALIGN_INLINE unsigned high_word(Real value) {
  return kIsFloat ? __float_as_uint(static_cast<float>(value)) : __double2hiint(value);
}

JAXALIGN_INLINE int exponent_in(unsigned word) {
  return static_cast<int>(word >> (kIsFloat ? 23 : 20)) - kBias;
}

// Of `value` times 2 to the power `exponent`.
JAXALIGN_INLINE int exponent_of(Real value, int exponent = 0) {
  return value > 0 ? exponent_in(high_word(value)) + exponent : kNoExponent;
}

// Zero or infinite if it is out of range.
JAXALIGN_INLINE Real two_to(int exponent) {
  const int biased = min(max(exponent + kBias, 0), 2 * kBias + 1);
  return kIsFloat ? __int_as_float(biased << 23) : static_cast<Real>(__hiloint2double(biased << 20, 0));
}

// Whether a result is finite, and will be so when it is stored.
JAXALIGN_INLINE bool can_be_stored(Real value) {
  return value < static_cast<Real>(sizeof(Stored) == 4 ? 1e35 : 1e300);
}

// The least of some numbers that are not negative, apart from the zeros. It costs two instructions for each.
class Least {
 public:
  // Zero wraps around to the largest word.
  JAXALIGN_INLINE void add(Real value) { below_ = min(below_, high_word(value) - 1); }
  JAXALIGN_INLINE bool is_empty() const { return below_ >= 0x7fffffffu; }  // which is so for -0 too
  JAXALIGN_INLINE int exponent_or(int otherwise) const { return is_empty() ? otherwise : exponent_in(below_ + 1); }

 private:
  unsigned below_ = ~0u;
};

JAXALIGN_INLINE int lane() {
  return static_cast<int>(threadIdx.x);
}

JAXALIGN_INLINE bool in_any_lane(bool condition) {
  return __any_sync(kAllLanes, condition);
}

// Every lane gets the result. The order is fixed, so a sum is the same each time.
template <class T, class Combine>
JAXALIGN_INLINE T across_lanes(T value, Combine combine) {
  JAXALIGN_UNROLL
  for (int distance = kLanes / 2; distance > 0; distance /= 2) {
    value = combine(value, __shfl_xor_sync(kAllLanes, value, distance));
  }
  return value;
}

JAXALIGN_INLINE Real sum_of_lanes(Real value) {
  return across_lanes(value, [](Real a, Real b) { return a + b; });
}

JAXALIGN_INLINE int least_of_lanes(int value) {
  return across_lanes(value, [](int a, int b) { return min(a, b); });
}

}  // namespace jaxalign::cuda
