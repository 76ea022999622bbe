#include "cuda/launch.h"

#include <dlfcn.h>

#include <map>
#include <mutex>
#include <stdexcept>
#include <string>

#include "call/arrays.h"
#include "cuda/arguments.h"

namespace jaxalign::cuda {
namespace {

constexpr int64_t kLongest = 1 << 20;  // sequence, so that the kernel's exponents and indices fit 32 bits
constexpr int64_t kMostWarps = 1 << 20;

// A compiled kernel that the driver has loaded. A library, unlike a module, serves every device's context.
class Kernel {
 public:
  Kernel(const std::string& driver, std::string_view image) : driver_(dlopen(driver.c_str(), RTLD_NOW)), image_(image) {
    if (!driver_) throw std::runtime_error(dlerror());
    void* library = nullptr;
    call("cuLibraryLoadData", &library, image_.data(), kNone, kNone, 0u, kNone, kNone, 0u);
    call("cuLibraryGetKernel", &kernel_, library, "sweep_pairs");
  }

  void launch(unsigned warps, void* stream, Arguments& arguments) const {
    void* parameters[] = {&arguments};
    call("cuLaunchKernel", kernel_, warps, 1u, 1u, unsigned{kLanes}, 1u, 1u, 0u, stream, &parameters[0], kNone);
  }

 private:
  static constexpr void* kNone = nullptr;

  template <class... Parameters>
  void call(const char* name, Parameters... parameters) const {
    const auto function = reinterpret_cast<int (*)(Parameters...)>(dlsym(driver_, name));
    if (!function) throw std::runtime_error(std::string("the CUDA driver is too old to have ") + name);
    if (const int status = function(parameters...)) {
      throw std::runtime_error(std::string(name) + " gave CUDA's error " + std::to_string(status));
    }
  }

  void* const driver_;
  const std::string image_;  // which the driver may read at any later time
  void* kernel_ = nullptr;
};

// Each is loaded once, and stays for as long as the process does.
const Kernel& kernel_of(std::string_view driver, std::string_view image) {
  static std::mutex mutex;
  static auto& kernels = *new std::map<std::pair<std::string, size_t>, Kernel>();
  const std::lock_guard lock(mutex);
  const std::pair key(std::string(driver), std::hash<std::string_view>()(image));
  return kernels.try_emplace(key, key.first, image).first->second;
}

Rows rows_of(const Buffer& buffer, int64_t count, bool may_be_shared) {
  require(buffer.shape.size() == 2, "each array must have two axes");
  require(buffer.shape[0] == count || (may_be_shared && buffer.shape[0] == 1), "an array lacks a row for each pair");
  const int64_t bytes = buffer.shape[1] * (buffer.type == Type::kFloat64 ? 8 : 4);
  return {static_cast<char*>(buffer.data), bytes, buffer.shape[0] == 1 ? 0 : bytes};
}

}  // namespace

void launch(const Launch& request) {
  require(request.operands.size() == kOperands && request.results.size() == kResults, "an array is missing");
  require(request.rows > 0 && request.rows <= kLongest && request.columns > 0 && request.columns <= kLongest &&
              request.rows * request.columns < INT32_MAX / 2,
          "the matrix is too large");
  require(request.results[kIsDone].shape.size() == 2 && request.scratch.shape.size() == 2,
          "each array must have two axes");
  const int64_t pairs = request.results[kIsDone].shape[0], warps = request.scratch.shape[0];

  Arguments arguments{};
  for (int k = 0; k < kOperands; ++k) arguments.operands[k] = rows_of(request.operands[k], pairs, true);
  for (int k = 0; k < kResults; ++k) arguments.results[k] = rows_of(request.results[k], pairs, false);
  arguments.scratch = rows_of(request.scratch, warps, false);
  require(arguments.results[kIsDone].bytes == sizeof(int), "each pair needs one integer that says whether it is done");
  require(warps > 0 && warps <= kMostWarps && arguments.scratch.bytes % 8 == 0, "the scratch has a wrong shape");
  arguments.pairs = pairs;
  arguments.rows = static_cast<int>(request.rows);
  arguments.columns = static_cast<int>(request.columns);
  arguments.is_retry = request.is_retry;
  if (pairs) kernel_of(request.driver, request.image).launch(static_cast<unsigned>(warps), request.stream, arguments);
}

}  // namespace jaxalign::cuda
