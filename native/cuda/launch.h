// Launching the GPU's kernel. This needs nothing of CUDA to build: it finds the driver when it runs.
#pragma once

#include <string_view>
#include <vector>

#include "call/call.h"

namespace jaxalign::cuda {

struct Launch {
  // Each has two axes. The first is that of the pairs, or has a size of 1 if they share an operand.
  std::vector<Buffer> operands, results;
  Buffer scratch;  // of 32-bit words, with a row for each warp
  int64_t rows, columns;
  bool is_retry;
  std::string_view driver;  // the name of its shared library
  std::string_view image;   // the compiled kernel
  void* stream;
};

// Throws `std::invalid_argument` for arrays of a wrong form, and `std::runtime_error` if the driver fails.
void launch(const Launch& request);

}  // namespace jaxalign::cuda
