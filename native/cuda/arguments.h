// What the launcher hands to the GPU's kernel. Like all that NVRTC reads, it includes no standard header.
#pragma once

namespace jaxalign::cuda {

constexpr int kLanes = 32;  // of a warp

// An array with a row for each pair, or with one row that all pairs share.
struct Rows {
  char* data;
  long long bytes;   // of a row
  long long stride;  // in bytes; 0 if the row is shared
};

// The arrays, in the order in which jaxalign/dp/cuda/_arrays.py lists them. A task may have no use for some.
enum Operand { kLengths, kWeights, kTables, kXSymbols, kYSymbols, kXVectors, kYVectors, kThreshold, kOperands };
enum Result { kIsDone, kLogTotal, kOfPair, kOfX, kOfY, kOfCells, kResults };

struct Arguments {
  Rows operands[kOperands];
  Rows results[kResults];
  Rows scratch;  // a row for each warp
  long long pairs;
  int rows, columns;  // of the padded matrix, with those of the origin
  int is_retry;       // whether only the pairs that are not done yet are wanted
};

}  // namespace jaxalign::cuda
