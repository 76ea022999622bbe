// One step of pruning along a branch, for residues and not for columns.
#pragma once

#include <cstdint>
#include <vector>

#include "call/arrays.h"

namespace jaxalign {

// Up to three branches that meet at a node, with the partials at their far ends. Those must be in float32.
struct Branches {
  Reals root, matrices, partials[3];
};

// What arrives along one branch from the first `count` residues of its far end, as odds. The result has a row of
// `stride` numbers for each process and letter. `stride` must be a multiple of 32, and at least `count`.
std::vector<float> arriving(const Branches& branches, int branch, int64_t count, int64_t stride);

// For each of `count` residues, the product of what arrives along the first two branches. `sources` has a row of
// `count` for each branch: the residue at its far end that each is linked with, or -1.
void multiply_arriving(const Branches& branches, const int32_t* sources, int64_t count, float* products);

}  // namespace jaxalign
