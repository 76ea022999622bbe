// The GPU's kernel, from the very same source, on a CPU. Each lane is a fiber, which runs until its next warp-wide
// call.
//
// That finds wrong numbers, lanes that diverge at such a call and, under ASan, wrong addresses. It cannot find every
// race, though the lanes take their turns upward in one block and downward in the next.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "cuda/arguments.h"

#define __forceinline__ inline
#define __global__ __attribute__((visibility("default")))
#define __grid_constant__
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define __syncwarp() meet(0, __LINE__)
#define __shfl_sync(mask, value, source) shuffled(value, source, __LINE__)
#define __shfl_up_sync(mask, value, by) shuffled(value, static_cast<int>(threadIdx.x) - (by), __LINE__)
#define __shfl_down_sync(mask, value, by) shuffled(value, static_cast<int>(threadIdx.x) + (by), __LINE__)
#define __shfl_xor_sync(mask, value, bits) shuffled(value, static_cast<int>(threadIdx.x) ^ (bits), __LINE__)
#define __any_sync(mask, condition) is_any(meet(condition, __LINE__))

namespace {

using jaxalign::cuda::kLanes;
using std::fma, std::fmax, std::log, std::max, std::min;

struct {
  unsigned x;
} threadIdx, blockIdx, gridDim;

// `swapcontext` would make a system call at each switch. So a context only starts a fiber, and jumps do the rest.
struct Fiber {
  ucontext_t start;
  void* jump[5];
  bool has_started;
  alignas(16) char stack[1 << 18];
} fibers[kLanes], caller;

#define JAXALIGN_SWITCHES_STACKS __attribute__((noinline, no_sanitize("address")))

JAXALIGN_SWITCHES_STACKS void go_on_with(Fiber& fiber) {
  if (std::exchange(fiber.has_started, true)) __builtin_longjmp(fiber.jump, 1);
  setcontext(&fiber.start);
}

JAXALIGN_SWITCHES_STACKS void switch_fibers(Fiber& from, Fiber& to) {
  if (!__builtin_setjmp(from.jump)) go_on_with(to);
}

unsigned meetings[kLanes];
uint64_t posted[2][kLanes];  // A lane may post for the next meeting before the others have read this one.
int line_of_meeting;

// The lane that has a turn, and the turn of a lane.
unsigned in_this_order(unsigned number) {
  return blockIdx.x % 2 ? kLanes - 1 - number : number;
}

void check_that_no_lane_diverges(int line) {
  if (in_this_order(threadIdx.x) == 0) line_of_meeting = line;
  if (line == line_of_meeting) return;
  std::fprintf(stderr, "the lanes of a warp wait at different calls, on lines %d and %d\n", line_of_meeting, line);
  std::abort();
}

// Returns what each lane has posted.
const uint64_t* meet(uint64_t value, int line) {
  const unsigned lane = threadIdx.x;
  uint64_t* const all = posted[meetings[lane]++ % 2];
  check_that_no_lane_diverges(line);
  all[lane] = value;
  threadIdx.x = in_this_order((in_this_order(lane) + 1) % kLanes);
  switch_fibers(fibers[lane], fibers[threadIdx.x]);
  return all;
}

template <class To, class From>
To with_bits_of(From value) {
  To result{};
  std::memcpy(&result, &value, std::min(sizeof(To), sizeof(From)));
  return result;
}

template <class T>
T shuffled(T value, int source, int line) {
  const uint64_t* const all = meet(with_bits_of<uint64_t>(value), line);
  return source < 0 || source >= kLanes ? value : with_bits_of<T>(all[source]);
}

bool is_any(const uint64_t* all) {
  return *std::max_element(all, all + kLanes);
}

template <class T>
T atomicAdd(T* sum, T value) {
  const T before = *sum;
  *sum += value;
  return before;
}

const auto __float_as_uint = with_bits_of<unsigned, float>;
const auto __int_as_float = with_bits_of<float, int>;
const auto __double2loint = with_bits_of<int, double>;

int __double2hiint(double value) {
  return static_cast<int>(with_bits_of<uint64_t>(value) >> 32);
}

double __hiloint2double(int high, int low) {
  return with_bits_of<double>(uint64_t{static_cast<uint32_t>(high)} << 32 | static_cast<uint32_t>(low));
}

[[maybe_unused]] int __popc(unsigned bits) {
  return __builtin_popcount(bits);
}

}  // namespace

#include "cuda/kernel.cu"

namespace {

const jaxalign::cuda::Arguments* given;

JAXALIGN_SWITCHES_STACKS void run_lane() {
  jaxalign::cuda::sweep_pairs(*given);
  check_that_no_lane_diverges(0);
  const unsigned next_turn = in_this_order(threadIdx.x) + 1;
  threadIdx.x = in_this_order(next_turn % kLanes);
  go_on_with(next_turn < kLanes ? fibers[threadIdx.x] : caller);
}

void rewind(Fiber& fiber) {
  getcontext(&fiber.start);
  fiber.start.uc_stack.ss_sp = fiber.stack;
  fiber.start.uc_stack.ss_size = sizeof(fiber.stack);
  makecontext(&fiber.start, run_lane, 0);
  fiber.has_started = false;
}

}  // namespace

extern "C" __global__ void run_blocks(unsigned blocks, void** parameters) {
  given = static_cast<const jaxalign::cuda::Arguments*>(parameters[0]);
  gridDim.x = blocks;
  caller.has_started = true;
  for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
    for (Fiber& fiber : fibers) rewind(fiber);
    threadIdx.x = in_this_order(0);
    switch_fibers(caller, fibers[threadIdx.x]);
  }
}
