// The kernel for GPUs: a warp takes a pair. NVRTC compiles it at run time, for one graph of states and one task.
//
// It never gives a wrong number for lack of range. It marks such a pair as not done, as it does an invalid one, and
// jaxalign/dp/cuda then has that pair done again: in float64, and last by the scan.
#include "cuda/partials.cuh"
#include "cuda/posteriors.cuh"

namespace jaxalign::cuda {

// Whether each array has the size that this graph and this task need. Nothing else checks that.
JAXALIGN_INLINE bool has_right_sizes(const Arguments& arguments) {
  constexpr long long kReal = sizeof(Stored), kInteger = sizeof(int);
  const long long rows = arguments.rows, columns = arguments.columns;
  const auto operand = [&](Operand which) { return arguments.operands[which].bytes; };
  const auto result = [&](Result which) { return arguments.results[which].bytes; };
  const auto results_are = [&](long long of_pair, long long of_row, long long of_column) {
    return result(kOfPair) == of_pair * kReal && result(kOfX) == rows * of_row * kReal &&
           result(kOfY) == columns * of_column * kReal;
  };
  bool fits = operand(kLengths) == 2 * kInteger && operand(kWeights) == kAllWeights * kReal &&
              operand(kTables) == kAllEntries * kReal && operand(kXSymbols) == rows * kAllTables * kInteger &&
              operand(kYSymbols) == columns * kAllTables * kInteger && operand(kXVectors) == rows * kAllRanks * kReal &&
              operand(kYVectors) == columns * kAllRanks * kReal && result(kLogTotal) == kReal &&
              (kHasStrips || rows <= kRowsInStrip) && arguments.scratch.bytes >= Scratch(arguments).bytes();
  if (kTask == Task::kPartials) {
    constexpr int kWantedRanks = kWantsVectors ? kAllRanks : 0;
    fits &= results_are(kAllWeights + (kWantsTables ? kAllEntries : 0), kWantedRanks, kWantedRanks);
  } else if (kTask == Task::kPosteriors) {
    const long long cells = ((rows - 1) / kGroupRows + 1) * kGroupRows * columns;
    fits &= results_are(0, kStates, kStates) && (result(kOfCells) == 0 || result(kOfCells) == cells * kReal);
  } else if (kTask == Task::kSparseMatches) {
    fits &= operand(kThreshold) == kReal && result(kOfPair) == kInteger && result(kOfX) == result(kOfY) &&
            result(kOfX) * kReal == result(kOfCells) * kInteger;
  }
  return fits;
}

JAXALIGN_INLINE void clear_results(const Pair& pair) {
  JAXALIGN_UNROLL
  for (int which = kOfPair; which < kResults; ++which) {
    const long long words = pair.arguments.results[which].bytes / sizeof(int);
    for (long long k = lane(); k < words; k += kLanes) pair.result<int>(static_cast<Result>(which))[k] = 0;
  }
  __syncwarp();
}

// Only one strip of Forward is kept at a time. So each but the last is swept again, from the edge above it.
template <class Collector>
JAXALIGN_INLINE bool sweep_back(const Pair& pair, const Scratch& scratch, Total total) {
  Collector collector(pair, scratch);
  for (int strip = pair.strips() - 1; strip >= 0; --strip) {
    if (strip < pair.strips() - 1) forward(pair, scratch, strip, total);
    if (!backward(pair, scratch, strip, total, collector)) return false;
  }
  return collector.finish();
}

// Returns whether the pair is done.
JAXALIGN_INLINE bool sweep(Pair& pair, const Scratch& scratch) {
  clear_results(pair);
  if (!pair.load()) return false;
  const bool is_empty = pair.n + pair.m == 0;
  Total total{shared_weights[kEmpty], 0};
  for (int strip = 0; !is_empty && strip < pair.strips(); ++strip) {
    if (!forward(pair, scratch, strip, total)) return false;
  }
  constexpr double kLogOfTwo = 0.6931471805599453;
  const double log_total = log(static_cast<double>(total.mantissa)) + total.exponent * kLogOfTwo;
  if (lane() == 0) *pair.result(kLogTotal) = static_cast<Stored>(log_total);

  if (is_empty || total.mantissa == 0) return true;
  if constexpr (kTask == Task::kPartials) return sweep_back<Partials>(pair, scratch, total);
  if constexpr (kTask == Task::kPosteriors) return sweep_back<Posteriors>(pair, scratch, total);
  if constexpr (kTask == Task::kSparseMatches) return sweep_back<SparseMatches>(pair, scratch, total);
  return true;
}

// A block is one warp.
extern "C" __global__ void __launch_bounds__(kLanes, 1) sweep_pairs(const __grid_constant__ Arguments arguments) {
  const bool is_well_formed = has_right_sizes(arguments);
  const Scratch scratch(arguments);
  int* const is_done = reinterpret_cast<int*>(arguments.results[kIsDone].data);
  for (long long number = blockIdx.x; number < arguments.pairs; number += gridDim.x) {
    if (arguments.is_retry && is_done[number]) continue;
    bool has_succeeded = false;
    if (is_well_formed) {
      Pair pair(arguments, number);
      has_succeeded = sweep(pair, scratch);
    }
    __syncwarp();  // The next pair's weights take the place of this one's.
    if (lane() == 0) is_done[number] = has_succeeded;
  }
}

}  // namespace jaxalign::cuda
