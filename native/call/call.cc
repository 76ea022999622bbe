// Runs a task on each pair of a batch, on as many threads as are offered.
#include "call/call.h"

#include <atomic>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>

#include "call/arrays.h"
#include "call/floating_point.h"
#include "call/interrupts.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

Task task_named(const std::string& name) {
  if (name == "total") return total;
  if (name == "partials") return partials;
  if (name == "posteriors") return posteriors;
  if (name == "sparse_matches") return sparse_matches;
  if (name == "extent") return extent;
  if (name == "decode") return decode;
  if (name == "best_matching") return best_matching;
  if (name == "best_path") return best_path;
  if (name == "sample_paths") return sample_paths;
  if (name == "follow") return follow;
  if (name == "chop_total") return chop_total;
  if (name == "best_chain") return best_chain;
  if (name == "pruning") return pruning;
  if (name == "node_posteriors") return node_posteriors;
  if (name == "log_total") return log_total;
  if (name == "log_counts") return log_counts;
  if (name == "count_changes") return count_changes;
  if (name == "log_best_path") return log_best_path;
  if (name == "log_sample_paths") return log_sample_paths;
  if (name == "branch_steps") return branch_steps;
  if (name == "letter_slopes") return letter_slopes;
  if (name == "first_history") return first_history;
  if (name == "realign") return realign;
  if (name == "regraft") return regraft;
  throw std::invalid_argument("there is no task called " + name);
}

// Each thread takes the next pair until none is left. A helper may start after the call has returned, so it shares
// the ownership of this, and touches the call only once it has taken a pair.
class Batch {
 public:
  Batch(const Call& call, Task task, int64_t pairs) : call_(call), task_(task), pairs_(pairs) {}

  void work(int signals_at_start) {
    const FlushToZero flush;
    ignore_signals_up_to(signals_at_start);
    int64_t finished = 0;
    for (int64_t pair = taken_++; pair < pairs_; pair = taken_++) {
      if (!has_failed_) compute(pair);
      ++finished;
    }
    const std::lock_guard<std::mutex> lock(mutex_);
    finished_ += finished;
    progress_.notify_all();
  }

  void wait() {
    std::unique_lock<std::mutex> lock(mutex_);
    progress_.wait(lock, [this] { return finished_ == pairs_; });
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  void compute(int64_t pair) {
    try {
      check_for_interrupt();
      const std::vector<int64_t>& batch_shape = call_.results[0].shape;
      Arrays operands(call_.operands, batch_shape, pair);
      Arrays results(call_.results, batch_shape, pair);
      task_(operands, results);
      require(!operands.has_more() && !results.has_more(), "there are too many arrays");
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      failure_ = std::current_exception();
      has_failed_ = true;
    }
  }

  const Call& call_;
  const Task task_;
  const int64_t pairs_;
  std::atomic<int64_t> taken_{0};
  std::atomic<bool> has_failed_{false};
  std::mutex mutex_;
  std::condition_variable progress_;
  int64_t finished_ = 0;
  std::exception_ptr failure_;
};

}  // namespace

void run(const Call& call, const Helpers& helpers) {
  require(!call.results.empty(), "a call needs a result");
  const std::vector<int64_t>& batch_shape = call.results[0].shape;
  for (const Buffer& result : call.results) {
    const bool has_batch_axes = result.shape.size() >= batch_shape.size() &&
                                std::equal(batch_shape.begin(), batch_shape.end(), result.shape.begin());
    require(has_batch_axes, "a result does not match the batch");
  }
  int64_t pairs = 1;
  for (const int64_t size : batch_shape) pairs *= size;

  const InterruptWatch watch;
  const int signals = watch.signals_at_start();
  const auto batch = std::make_shared<Batch>(call, task_named(call.task), pairs);
  try {
    for (int64_t helper = 0; helper < std::min(helpers.count, pairs - 1); ++helper) {
      helpers.schedule([batch, signals] { batch->work(signals); });
    }
  } catch (const std::bad_alloc&) {
    // Those that were scheduled already use the call, so it must go on, with fewer helpers.
  }
  batch->work(signals);
  batch->wait();
}

}  // namespace jaxalign
