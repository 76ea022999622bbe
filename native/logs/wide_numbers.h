// Numbers of any size: a mantissa times a power of two, whose exponent is a float of its own.
//
// They have the range of logarithms, but a sum needs no exp and no log, and a long path loses no digits.
#pragma once

#include <cmath>
#include <limits>

#include "sweep/simd.h"

namespace jaxalign::logs {

template <class Real>
struct Wide {
  using V = Vector<Real>;
  using I = Integers<Real>;
  static constexpr int kBits = Format<Real>::kMantissaBits, kBias = Format<Real>::kBias;
  // Adding this leaves a small whole number in the lowest bits.
  static constexpr Real kShifter = 3 * static_cast<Real>(Integer<Real>{1} << (kBits - 1));
  static constexpr Real kZero = -std::numeric_limits<Real>::infinity();  // as an exponent

  V mantissa, exponent;

  static JAXALIGN_INLINE Wide exp(V log) {
    constexpr Real kLog2High = 0.693359375, kLog2Low = static_cast<Real>(-2.121944400546905827679e-4);
    const V whole = (log * static_cast<Real>(M_LOG2E) + kShifter) - kShifter;
    // For minus infinity the rest is NaN, and for a huge logarithm it is noise. Either way it no longer matters.
    const V rest = smaller(larger(log - whole * kLog2High - whole * kLog2Low, broadcast<V>(-0.5)), broadcast<V>(0.5));
    constexpr int kTerms = sizeof(Real) == 4 ? 7 : 13;
    Real factorial = 1;
    for (int term = 2; term <= kTerms; ++term) factorial *= term;
    V sum = broadcast<V>(1 / factorial);
#pragma GCC unroll 16
    for (int term = kTerms; term > 0; --term) {
      factorial /= term;
      sum = sum * rest + 1 / factorial;
    }
    return {sum, whole};
  }

  // 2^power, for a whole number that is at most 0. It is 0 below the range of the type.
  static JAXALIGN_INLINE V fraction(V power) {
    using Bits = std::make_unsigned_t<Integer<Real>>;
    typedef Bits Unsigned __attribute__((vector_size(kVectorBytes)));
    return bit_cast<V>(bit_cast<Unsigned>(larger(power, broadcast<V>(-kBias)) + (kShifter + kBias)) << kBits);
  }

  // With a mantissa from 1 up to 2. It must be positive.
  JAXALIGN_INLINE Wide normalised() const {
    const I bits = bit_cast<I>(mantissa);
    const V own = bit_cast<V>((bits >> kBits) | bit_cast<I>(broadcast<V>(kShifter))) - (kShifter + kBias);
    const I fraction_bits = bits & ((Integer<Real>{1} << kBits) - 1);
    return {bit_cast<V>(fraction_bits | bit_cast<I>(broadcast<V>(1))), exponent + own};
  }
};

}  // namespace jaxalign::logs
