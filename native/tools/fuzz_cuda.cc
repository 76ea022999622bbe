// Launches one variant of the GPU's kernel, emulated, with random arguments, many of them wrong. Built with sanitizers,
// it stops at the first fault. It also stops if a pair's bits depend on the warp that took it.
//
// Usage: fuzz_cuda SECONDS [FIRST_SEED]. The driver and the kernel are parts of this program.
#include <chrono>
#include <random>
#include <stdexcept>

#include "call/arrays.h"
#include "cuda/launch.h"
#include "tools/calls.h"
#include "tools/emulated_kernel.cc"

namespace jaxalign::cuda {
namespace {

constexpr Type kStoredType = sizeof(Stored) == 4 ? Type::kFloat32 : Type::kFloat64;

class RandomLaunch : public OwnedCall {
 public:
  explicit RandomLaunch(uint64_t seed) : random_(seed) {
    pairs_ = 1 + below(3);
    decades_ = below(2) ? 1 : below(sizeof(Stored) == 4 ? 38 : 300);
    request = {{}, {}, {}, 1 + below((kHasStrips ? 3 : 1) * kRowsInStrip), 1 + below(50), false, "", "", nullptr};
    add_operands();
    add_results();
    Arguments sizes{};
    sizes.rows = static_cast<int>(request.rows);
    sizes.columns = static_cast<int>(request.columns);
    scratch_words_ = (Scratch(sizes).bytes() + 7) / 8 * 2;
    for (int faults = below(4) - 1; faults > 0; --faults) damage();
  }

  // Returns the bytes of the results. The scratch is full of NaN, as that of a GPU may be.
  std::vector<char> run(int64_t warps) {
    request.scratch = allocate(Type::kInt32, {warps, scratch_words_});
    std::memset(request.scratch.data, 0xff, byte_count(request.scratch));
    launch(request);
    std::vector<char> bytes;
    // The order of sparse matches is free.
    for (int which = 0; which < (kTask == Task::kSparseMatches ? kOfX : kResults); ++which) {
      const Buffer& result = request.results[which];
      for (int pair = 0; pair < result.shape[0]; ++pair) {
        const size_t size = byte_count(result) / result.shape[0];
        const char* const row = static_cast<const char*>(result.data) + pair * size;
        if (is_done(pair)) bytes.insert(bytes.end(), row, row + size);
      }
    }
    return bytes;
  }

  bool is_done(int pair) const { return static_cast<const int32_t*>(request.results[kIsDone].data)[pair]; }

  Launch request;

 private:
  int below(int64_t stop) { return static_cast<int>(random_() % stop); }

  // `value(k)` gives entry k of a pair's row.
  template <class T, class Value>
  void add_operand(int64_t size, Value value) {
    const Buffer array = allocate(std::is_same_v<T, int> ? Type::kInt32 : kStoredType, {below(2) ? pairs_ : 1, size});
    for (int64_t k = 0; k < element_count(array); ++k) static_cast<T*>(array.data)[k] = static_cast<T>(value(k % size));
    request.operands.push_back(array);
  }

  void add_operands() {
    const bool has_zeros = below(2);
    const auto weight = [&](int64_t) {
      return has_zeros && below(12) == 0 ? 0 : std::pow(10, -decades_ * std::uniform_real_distribution<>()(random_));
    };
    std::vector<State> tables;
    std::copy_if(kGraph, kGraph + kStates, std::back_inserter(tables), [](State state) { return state.table_rows; });
    add_operand<int>(2, [&](int64_t axis) {
      const int64_t size = axis ? request.columns : request.rows;
      return below(2) ? size - 1 : below(size);
    });
    add_operand<Stored>(kAllWeights, weight);
    add_operand<Stored>(kAllEntries, weight);
    add_operand<int>(request.rows * kAllTables, [&](int64_t k) { return below(tables[k % tables.size()].table_rows); });
    add_operand<int>(request.columns * kAllTables,
                     [&](int64_t k) { return below(tables[k % tables.size()].table_columns); });
    add_operand<Stored>(request.rows * kAllRanks, weight);
    add_operand<Stored>(request.columns * kAllRanks, weight);
    add_operand<Stored>(kTask == Task::kSparseMatches, weight);
  }

  void add_results() {
    const auto add = [&](Type type, std::initializer_list<int64_t> sizes) {
      for (const int64_t size : sizes) request.results.push_back(allocate(type, {pairs_, size}));
    };
    const int64_t rows = request.rows, columns = request.columns, ranks = kWantsVectors * kAllRanks;
    add(Type::kInt32, {1});
    add(kStoredType, {1});
    if (kTask == Task::kPartials) {
      add(kStoredType, {kAllWeights + kWantsTables * kAllEntries, rows * ranks, columns * ranks, 0});
    } else if (kTask == Task::kPosteriors) {
      const int64_t cells = ((rows - 1) / kGroupRows + 1) * kGroupRows * columns;
      add(kStoredType, {0, rows * kStates, columns * kStates, below(2) * cells});
    } else if (kTask == Task::kSparseMatches) {
      const int64_t capacity = below(200);
      add(Type::kInt32, {1, capacity, capacity});
      add(kStoredType, {capacity});
    } else {
      add(kStoredType, {0, 0, 0, 0});
    }
  }

  void damage() {
    if (below(4) == 0) return damage_form();
    Buffer& array = request.operands[below(request.operands.size())];
    if (element_count(array) == 0) return;
    const int place = below(element_count(array));
    if (array.type == Type::kInt32) {
      const int32_t values[] = {-1, 0, below(500), INT32_MAX, INT32_MIN, 1 << 29};
      static_cast<int32_t*>(array.data)[place] = values[below(std::size(values))];
    } else if (array.type == kStoredType) {
      using Limits = std::numeric_limits<Stored>;
      const Stored values[] = {-1, -0.0, 0, NAN, INFINITY, Limits::max(), Limits::min(), Limits::denorm_min(), 1e20f};
      static_cast<Stored*>(array.data)[place] = values[below(std::size(values))];
    }
  }

  void damage_form() {
    std::vector<Buffer>& buffers = below(2) ? request.operands : request.results;
    Buffer& array = buffers[below(buffers.size())];
    std::vector<int64_t> shape = array.shape;
    const int how = below(5);
    if (how == 0) (below(2) ? request.rows : request.columns) += below(5) - 2;
    if (how == 1) scratch_words_ = below(scratch_words_ + 1);
    if (how == 2) shape.push_back(1);
    if (how == 3) shape[below(shape.size())] = below(4);
    if (how > 1) array = allocate(how == 4 ? static_cast<Type>(below(3)) : array.type, shape);
  }

  std::mt19937_64 random_;
  int pairs_;
  int decades_;  // that the weights span
  int64_t scratch_words_;
};

}  // namespace
}  // namespace jaxalign::cuda

int main(int count, char** arguments) {
  using Clock = std::chrono::steady_clock;
  const auto stop = Clock::now() + std::chrono::seconds(count > 1 ? std::atoi(arguments[1]) : 10);
  long done = 0, others = 0;
  for (uint64_t seed = count > 2 ? std::strtoull(arguments[2], nullptr, 10) : 0; Clock::now() < stop; ++seed) {
    jaxalign::cuda::RandomLaunch random(seed);
    try {
      const std::vector<char> by_one_warp = random.run(1);
      ++(by_one_warp.empty() ? others : done);
      if (random.run(2) == by_one_warp) continue;
      std::fprintf(stderr, "%s: with the seed %llu the results depend on the warps\n", arguments[0], 1ULL * seed);
      return 1;
    } catch (const std::invalid_argument&) {
      ++others;
    }
  }
  std::printf("%s: %ld launches had a pair done, and %ld had none or were refused\n", arguments[0], done, others);
  // If the launches no longer fit the kernel, no pair is done, and nothing has been tested.
  return 4 * done > others ? 0 : 1;
}
