// One step of pruning along a branch, for residues and not for columns.
#pragma once

#include <cstdint>
#include <vector>

#include "call/arrays.h"

namespace jaxalign {

template <typename T>
void add_scaled(T* __restrict to, const T* __restrict from, T factor, int64_t count) {
  for (int64_t k = 0; k < count; ++k) to[k] += factor * from[k];
}

// What arrives along one of several branches from the first `count` residues of its far end, as odds. The result has
// a row of those residues for each process and letter. `partials` must be in float32.
std::vector<float> arriving(const Reals& root, const Reals& matrices, int branch, const Reals& partials, int64_t count);

}  // namespace jaxalign
