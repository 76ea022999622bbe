#include "call/crashes.h"

#include <signal.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <string>

namespace jaxalign {
namespace {

std::string last_line;
int last_status = 1;
std::atomic_flag is_ending = ATOMIC_FLAG_INIT;

void explain(int) {
  // Several threads may fail at once, and the first speaks for all.
  while (is_ending.test_and_set()) pause();
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, last_line.data(), last_line.size());
  _exit(last_status);
}

}  // namespace

void explain_crashes(const char* line, int status) {
  last_line = line;
  last_status = status;
  for (const int number : {SIGABRT, SIGBUS, SIGSEGV}) signal(number, explain);
  std::atexit([] { explain(0); });  // OpenBLAS calls exit when it cannot allocate
}

}  // namespace jaxalign
