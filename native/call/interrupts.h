// Ctrl-C. Python acts on a signal only between its own instructions, so a long call has to notice it by itself.
#pragma once

#include <stdexcept>

namespace jaxalign {

struct Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("this result was not computed, since Ctrl-C interrupted it") {}
};

// Says whether running calls should stop. It is told whether they have already outlived an earlier SIGINT.
using InterruptPolicy = bool (*)(bool is_repeated);

// The policy is asked once after each SIGINT. With none, calls go on. This waits for an answer that is being given.
void set_interrupt_policy(InterruptPolicy policy);

// For a program that Ctrl-C has ended: stops the calls that are running, and those that JAX has queued behind them.
// Calls that are made after this has returned run as usual.
void abandon_all_calls();

// While one of these exists, SIGINT is counted on its way to the handler that was there before.
class InterruptWatch {
 public:
  InterruptWatch();
  ~InterruptWatch();
  InterruptWatch(const InterruptWatch&) = delete;
  InterruptWatch& operator=(const InterruptWatch&) = delete;

  int signals_at_start() const { return signals_at_start_; }

 private:
  int signals_at_start_;
};

// For this thread.
void ignore_signals_up_to(int count);

// Throws Interrupted if a later signal has come, and the policy says to stop.
void check_for_interrupt();

}  // namespace jaxalign
