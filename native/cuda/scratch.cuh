// The memory that a warp has to itself. jaxalign/dp/cuda/_variants.py computes its size too.
#pragma once

#include "cuda/graph.cuh"

namespace jaxalign::cuda {

// What one strip passes on to the next, in one column. The weights are the values times 2 to the power `exponent`.
struct Edge {
  ByState values;
  Real exponent_in_its_bits;  // so that all fields have one size
};

struct Scratch {
  // Sizes are counted in numbers of the type `Real`.
  JAXALIGN_INLINE explicit Scratch(const Arguments& arguments)
      : columns(arguments.columns),
        strips(kHasStrips ? (arguments.rows - 1) / kRowsInStrip + 1 : 0),
        data_(reinterpret_cast<Real*>(arguments.scratch.data + blockIdx.x * arguments.scratch.stride)) {}

  // Below each strip, from Forward. Then two that Backward uses in turn.
  JAXALIGN_INLINE Edge* edges(int which) const { return reinterpret_cast<Edge*>(data_) + 1LL * which * columns; }

  // What Forward has kept of one step of the last strip that it swept. This lane's numbers are `kLanes` apart: first
  // those of each row and state, and last their exponent.
  JAXALIGN_INLINE Real* kept(int step) const {
    return data_ + size_of_edges() + 1LL * step * kKeptInStep + threadIdx.x;
  }

  // A lane's own sums of the derivatives by the tables' entries.
  JAXALIGN_INLINE Real* table_sums(int of_lane) const {
    return data_ + size_of_edges() + size_of_kept() + of_lane * kAllEntries;
  }

  JAXALIGN_INLINE long long bytes() const {
    return (size_of_edges() + size_of_kept() + (kWantsTables ? kLanes * kAllEntries : 0)) * sizeof(Real);
  }

  static constexpr int kKeptExponent = kRowsInLane * kStates * kLanes, kKeptInStep = kKeptExponent + kLanes;
  const int columns, strips;

 private:
  JAXALIGN_INLINE long long size_of_edges() const { return kHasStrips ? (strips + 2LL) * columns * (kStates + 1) : 0; }
  JAXALIGN_INLINE long long size_of_kept() const { return kHasBackward ? (columns + kLanes - 1LL) * kKeptInStep : 0; }

  Real* const data_;
};

// An exponent that is kept in the place of a `Real`. A float could not hold its value exactly.
JAXALIGN_INLINE Real exponent_as_bits(int exponent) {
  return sizeof(Real) == 4 ? __int_as_float(exponent) : static_cast<Real>(__hiloint2double(0, exponent));
}

JAXALIGN_INLINE int exponent_from_bits(Real bits) {
  return sizeof(Real) == 4 ? static_cast<int>(__float_as_uint(static_cast<float>(bits))) : __double2loint(bits);
}

}  // namespace jaxalign::cuda
