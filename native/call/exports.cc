// What the shared library offers to Python: one XLA custom call, and a few plain functions for ctypes.
#include <new>
#include <string_view>

#include "call/interrupts.h"
#include "call/xla_buffers.h"

namespace jaxalign {
namespace {

ffi::Error handle(ffi::ThreadPool pool, std::string_view task, ffi::RemainingArgs operands,
                  ffi::RemainingRets results) {
  try {
    const Call call{std::string(task), buffers_of(operands), buffers_of(results)};
    run(call, {pool.num_threads() - 1, [&pool](std::function<void()> job) { pool.Schedule(std::move(job)); }});
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "jaxalign's kernel ran out of memory"};
  } catch (const Interrupted& error) {
    return {ffi::ErrorCode::kCancelled, error.what()};
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(error.what());
  } catch (const std::exception& error) {
    return ffi::Error::Internal(error.what());
  }
}

}  // namespace
}  // namespace jaxalign

JAXALIGN_EXPORT XLA_FFI_Error* jaxalign_run(XLA_FFI_CallFrame* frame) {
  static auto* handler = xla::ffi::Ffi::Bind()
                             .Ctx<xla::ffi::ThreadPool>()
                             .Attr<std::string_view>("task")
                             .RemainingArgs()
                             .RemainingRets()
                             .To(jaxalign::handle)
                             .release();
  return handler->Call(frame);
}

JAXALIGN_EXPORT void jaxalign_set_interrupt_policy(jaxalign::InterruptPolicy policy) {
  jaxalign::set_interrupt_policy(policy);
}

JAXALIGN_EXPORT void jaxalign_abandon_all_calls() {
  jaxalign::abandon_all_calls();
}

JAXALIGN_EXPORT int64_t jaxalign_pairs_in_lanes() {
  return jaxalign::pairs_in_lanes();
}

// Whether this processor can run the library for an instruction set. Ask the baseline library, which runs anywhere.
JAXALIGN_EXPORT bool jaxalign_supports(const char* instruction_set) {
  const std::string_view name = instruction_set;
#if defined(__x86_64__)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (name == "avx2") return has_avx2;
  if (name == "avx512") {
    return has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
  }
#endif
  return name == "baseline";
}
