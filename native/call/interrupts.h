// Ctrl-C. Python acts on a signal only between its own instructions, so a long call has to notice it by itself.
#pragma once

#include <stdexcept>

namespace jaxalign {

struct Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("interrupted") {}
};

// `wants_to_stop` is asked after each SIGINT. It lets a program that handles the signal in its own way carry on.
void set_interrupt_policy(bool (*wants_to_stop)());

// For a program that Ctrl-C has ended. Calls that JAX had queued by then did not see the signal.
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
