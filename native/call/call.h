// One call of the kernel: the name of a task, and the arrays of a whole batch of pairs. It knows nothing of XLA.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace jaxalign {

enum class Type : int32_t { kInt32, kFloat32, kFloat64 };

struct Buffer {
  Type type;
  void* data;
  std::vector<int64_t> shape;
};

// The first result holds one number for each pair, so its shape is the batch's. Every other buffer begins with the
// same axes. An operand may have a size of 1 along any of them, and then serves all the pairs along that axis.
struct Call {
  std::string task;
  std::vector<Buffer> operands;
  std::vector<Buffer> results;
};

// Threads that may help with a batch. `schedule` starts a job on one of them, and need not start it soon.
struct Helpers {
  int64_t count = 0;
  std::function<void(std::function<void()>)> schedule;
};

// How many pairs have taken a lane each so far. The results are the same either way, so only this can tell a test.
int64_t pairs_in_lanes();

// Throws std::invalid_argument if the buffers do not fit the task, std::bad_alloc, or Interrupted.
void run(const Call& call, const Helpers& helpers);

}  // namespace jaxalign
