// A last word for a process that crashes. Python cannot give one, since it acts on a signal only after its handler.
#pragma once

namespace jaxalign {

// From now on, an abort, a fault or a call of `exit` in any thread writes the line to stderr, and ends the process with
// the status. An orderly end must be by `_exit`.
void explain_crashes(const char* line, int status);

}  // namespace jaxalign
