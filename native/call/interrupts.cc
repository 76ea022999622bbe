#include "call/interrupts.h"

#include <signal.h>

#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>

namespace jaxalign {
namespace {

std::atomic<bool (*)()> policy{nullptr};
std::atomic<int> signals{0};
std::atomic<bool> is_abandoned{false};
thread_local int signals_seen = 0;

std::mutex watch_mutex;
int watches = 0;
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

}  // namespace

void set_interrupt_policy(bool (*wants_to_stop)()) {
  policy = wants_to_stop;
}

void abandon_all_calls() {
  is_abandoned = true;
}

InterruptWatch::InterruptWatch() : signals_at_start_(signals) {
  const std::lock_guard<std::mutex> lock(watch_mutex);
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
  signals_seen = count;
}

void check_for_interrupt() {
  if (is_abandoned.load(std::memory_order_relaxed)) throw Interrupted();
  const int count = signals.load(std::memory_order_relaxed);
  if (count == signals_seen) return;
  signals_seen = count;
  bool (*const wants_to_stop)() = policy;
  bool stop = true;  // an interpreter that is on its way out gives no answer
  // On the main thread, Python would raise KeyboardInterrupt inside the policy, where it would be lost.
  if (wants_to_stop != nullptr) std::thread([&] { stop = wants_to_stop(); }).join();
  if (!stop) return;
  // JAX looks for signals a few times a second while it waits. Let it raise KeyboardInterrupt before it sees our error.
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  throw Interrupted();
}

}  // namespace jaxalign
