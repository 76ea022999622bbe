#include "call/interrupts.h"

#include <signal.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <thread>

namespace jaxalign {
namespace {

std::atomic<int> signals{0};
std::atomic<bool> is_abandoned{false};
thread_local int signals_before_call = 0;
thread_local int signals_seen = 0;

std::mutex policy_mutex;
InterruptPolicy policy = nullptr;
int signals_answered = 0;
bool latest_answer = false;

std::mutex watch_mutex;
int watches = 0;
int64_t watches_ever = 0;
struct sigaction previous_action;

void count_signal(int number) {
  ++signals;
  previous_action.sa_handler(number);
}

// Python's handler is such a function. Any other way of treating the signal is left alone.
bool is_plain_function(const struct sigaction& action) {
  return (action.sa_flags & SA_SIGINFO) == 0 && action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN;
}

struct sigaction current_action() {
  struct sigaction action{};
  sigaction(SIGINT, nullptr, &action);
  return action;
}

// All the threads that are computing get the same answer.
bool should_stop(int count, bool is_repeated) {
  const std::lock_guard<std::mutex> lock(policy_mutex);
  if (policy != nullptr && count > signals_answered) {
    // On the main thread, Python would raise KeyboardInterrupt inside the policy, where it would be lost.
    std::thread([is_repeated] { latest_answer = policy(is_repeated); }).join();
    signals_answered = count;
  }
  return policy != nullptr && latest_answer;
}

}  // namespace

void set_interrupt_policy(InterruptPolicy new_policy) {
  const std::lock_guard<std::mutex> lock(policy_mutex);
  policy = new_policy;
}

void abandon_all_calls() {
  // JAX's queue cannot be seen from here. It is taken to be empty once no call has run for a moment.
  constexpr std::chrono::milliseconds kMoment(100);
  constexpr int kMostMoments = 50;
  is_abandoned = true;
  int64_t watches_before = -1;
  for (int moment = 0; moment < kMostMoments; ++moment) {
    {
      const std::lock_guard<std::mutex> lock(watch_mutex);
      if (watches == 0 && (watches_ever == 0 || watches_ever == watches_before)) break;
      watches_before = watches == 0 ? watches_ever : -1;
    }
    std::this_thread::sleep_for(kMoment);
  }
  is_abandoned = false;
}

InterruptWatch::InterruptWatch() : signals_at_start_(signals) {
  const std::lock_guard<std::mutex> lock(watch_mutex);
  ++watches_ever;
  if (watches++ > 0) return;
  struct sigaction action = current_action();
  if (!is_plain_function(action) || action.sa_handler == count_signal) return;
  previous_action = action;
  action.sa_handler = count_signal;
  sigaction(SIGINT, &action, nullptr);
}

InterruptWatch::~InterruptWatch() {
  const std::lock_guard<std::mutex> lock(watch_mutex);
  if (--watches == 0 && current_action().sa_handler == count_signal) sigaction(SIGINT, &previous_action, nullptr);
}

void ignore_signals_up_to(int count) {
  signals_before_call = signals_seen = count;
}

void check_for_interrupt() {
  if (is_abandoned.load(std::memory_order_relaxed)) throw Interrupted();
  const int count = signals.load(std::memory_order_relaxed);
  if (count == signals_seen) return;
  signals_seen = count;
  if (should_stop(count, count - signals_before_call > 1)) throw Interrupted();
}

}  // namespace jaxalign
