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

std::atomic<int64_t> computed_in_lanes{0};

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
  if (name == "large_entries") return large_entries;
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

GroupTask group_task_named(const std::string& name) {
  if (name == "total") return {groups_of_three_states, totals_in_lanes};
  if (name == "partials") return {groups_of_three_states, partials_in_lanes};
  if (name == "sparse_matches") return {groups_with_free_ends, matches_in_lanes};
  return {};
}

// Each thread takes the next job until none is left: first the groups, and then the pairs that are in none. A helper
// may start after the call has returned, so it shares the ownership of this, and touches the call only within a job.
class Batch {
 public:
  Batch(const Call& call, int64_t pairs)
      : call_(call), task_(task_named(call.task)), group_task_(group_task_named(call.task)) {
    if (group_task_.find_groups && pairs > 1) groups_ = group_task_.find_groups(call, pairs);
    std::vector<bool> is_grouped(pairs);
    for (const Group& group : groups_) {
      for (const int64_t pair : group) is_grouped[pair] = true;
    }
    for (int64_t pair = 0; pair < pairs; ++pair) {
      if (!is_grouped[pair]) singles_.push_back(pair);
    }
  }

  int64_t jobs() const { return groups_.size() + singles_.size(); }

  void work(int signals_at_start) {
    const FlushToZero flush;
    ignore_signals_up_to(signals_at_start);
    int64_t finished = 0;
    for (int64_t job = taken_++; job < jobs(); job = taken_++) {
      if (!has_failed_) attempt(job);
      ++finished;
    }
    const std::lock_guard<std::mutex> lock(mutex_);
    finished_ += finished;
    progress_.notify_all();
  }

  void wait() {
    std::unique_lock<std::mutex> lock(mutex_);
    progress_.wait(lock, [this] { return finished_ == jobs(); });
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  static void require_all_read(const Arrays& operands, const Arrays& results) {
    require(!operands.has_more() && !results.has_more(), "there are too many arrays");
  }

  Arrays arrays_of(const std::vector<Buffer>& buffers, int64_t pair) const {
    return Arrays(buffers, call_.results[0].shape, pair);
  }

  void compute(int64_t pair) const {
    check_for_interrupt();
    Arrays operands = arrays_of(call_.operands, pair);
    Arrays results = arrays_of(call_.results, pair);
    task_(operands, results);
    require_all_read(operands, results);
  }

  void compute(const Group& group) const {
    std::vector<Arrays> operands;
    std::vector<Arrays> results;
    for (const int64_t pair : group) {
      operands.push_back(arrays_of(call_.operands, pair));
      results.push_back(arrays_of(call_.results, pair));
    }
    if (group_task_.compute(operands, results)) {
      computed_in_lanes += group.size();
      return require_all_read(operands[0], results[0]);
    }
    for (const int64_t pair : group) compute(pair);
  }

  void attempt(size_t job) {
    try {
      if (job < groups_.size()) {
        compute(groups_[job]);
      } else {
        compute(singles_[job - groups_.size()]);
      }
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex_);
      failure_ = std::current_exception();
      has_failed_ = true;
    }
  }

  const Call& call_;
  const Task task_;
  const GroupTask group_task_;
  std::vector<Group> groups_;
  std::vector<int64_t> singles_;
  std::atomic<int64_t> taken_{0};
  std::atomic<bool> has_failed_{false};
  std::mutex mutex_;
  std::condition_variable progress_;
  int64_t finished_ = 0;
  std::exception_ptr failure_;
};

}  // namespace

int64_t pairs_in_lanes() {
  return computed_in_lanes;
}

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
  const auto batch = std::make_shared<Batch>(call, pairs);
  try {
    for (int64_t helper = 0; helper < std::min(helpers.count, batch->jobs() - 1); ++helper) {
      helpers.schedule([batch, signals] { batch->work(signals); });
    }
  } catch (const std::bad_alloc&) {
    // Those that were scheduled already use the call, so it must go on, with fewer helpers.
  }
  batch->work(signals);
  batch->wait();
}

}  // namespace jaxalign
