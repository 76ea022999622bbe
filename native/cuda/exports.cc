// XLA's custom call for the GPU's kernel.
#include "call/xla_buffers.h"
#include "cuda/launch.h"

namespace jaxalign::cuda {
namespace {

// The last result is the scratch. The first image does all pairs, and any second one those that the first has not done.
ffi::Error handle(void* stream, int64_t rows, int64_t columns, std::string_view driver, std::string_view image,
                  std::string_view retry_image, ffi::RemainingArgs operands, ffi::RemainingRets results) {
  try {
    Launch request{buffers_of(operands), buffers_of(results), {}, rows, columns, false, driver, image, stream};
    require(!request.results.empty(), "there is no scratch");
    request.scratch = request.results.back();
    request.results.pop_back();
    launch(request);
    if (retry_image.empty()) return ffi::Error::Success();
    request.is_retry = true;
    request.image = retry_image;
    launch(request);
    return ffi::Error::Success();
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(error.what());
  } catch (const std::exception& error) {
    return ffi::Error::Internal(error.what());
  }
}

template <class Binding>
auto with_the_arguments(Binding binding) {
  return std::move(binding)
      .template Attr<int64_t>("rows")
      .template Attr<int64_t>("columns")
      .template Attr<std::string_view>("driver")
      .template Attr<std::string_view>("image")
      .template Attr<std::string_view>("retry_image")
      .RemainingArgs()
      .RemainingRets();
}

}  // namespace
}  // namespace jaxalign::cuda

JAXALIGN_EXPORT XLA_FFI_Error* jaxalign_launch(XLA_FFI_CallFrame* frame) {
  using namespace jaxalign::cuda;
  static auto* handler =
      with_the_arguments(xla::ffi::Ffi::Bind().Ctx<xla::ffi::PlatformStream<void*>>()).To(handle).release();
  return handler->Call(frame);
}

// A CPU has no stream. This is for a driver that emulates a GPU there.
JAXALIGN_EXPORT XLA_FFI_Error* jaxalign_launch_on_a_cpu(XLA_FFI_CallFrame* frame) {
  using namespace jaxalign::cuda;
  static auto* handler =
      with_the_arguments(xla::ffi::Ffi::Bind()).To([](auto... all) { return handle(nullptr, all...); }).release();
  return handler->Call(frame);
}
