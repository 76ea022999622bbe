// How the kernel has both speed and unlimited range: it tries the fast way, and is told when that was not enough.
//
// The processor flags every underflow and overflow. A Forward sweep that raises no flag has lost nothing but rounding
// errors, however its exponents were shared. One that does is abandoned, and done again in the next of these ways:
//   1. in float32, with one exponent for the rows of a lane;
//   2. in float64, likewise;
//   3. in float64, with one row in a lane, so that each cell has its own exponent.
// The last way takes no notice of underflow. It can lose a state that is 1e308 times lighter than another in the same
// cell, which matters only if the heavier one leads nowhere. Backward notices such a loss, and its task then gives NaN.
#pragma once

#include "call/floating_point.h"
#include "sweep/lattice.h"

namespace jaxalign {

enum class Exponents { kShared, kForEachCell };

// `attempt(zero, exponents)` computes in the type of `zero`, and returns whether that type's range was enough.
template <class Attempt>
bool with_enough_range(const Lattice& lattice, Attempt attempt) {
  clear_range_flags();
  if (!lattice.is_double && attempt(float{}, Exponents::kShared)) return true;
  clear_range_flags();
  if (attempt(double{}, Exponents::kShared)) return true;
  return attempt(double{}, Exponents::kForEachCell);
}

}  // namespace jaxalign
