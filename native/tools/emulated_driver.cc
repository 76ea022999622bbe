// A stand-in for CUDA's driver, for machines that have no GPU. Its "compiled kernel" is the path of a shared library
// that emulated_kernel.cc was built into.
#include <dlfcn.h>

#include <cfenv>
#include <mutex>

#define JAXALIGN_EXPORT extern "C" __attribute__((visibility("default")))

namespace {

constexpr int kSuccess = 0, kInvalidValue = 1, kInvalidImage = 200, kNotFound = 500;

}  // namespace

JAXALIGN_EXPORT int cuLibraryLoadData(void** library, const char* path, void*, void*, unsigned, void*, void*,
                                      unsigned) {
  *library = dlopen(path, RTLD_NOW);
  return *library ? kSuccess : kInvalidImage;
}

JAXALIGN_EXPORT int cuLibraryGetKernel(void** kernel, void* library, const char* name) {
  *kernel = dlsym(library, name) ? dlsym(library, "run_blocks") : nullptr;
  return *kernel ? kSuccess : kNotFound;
}

JAXALIGN_EXPORT int cuLaunchKernel(void* kernel, unsigned blocks, unsigned grid_y, unsigned grid_z, unsigned threads,
                                   unsigned block_y, unsigned block_z, unsigned shared_bytes, void*, void** parameters,
                                   void* extra) {
  const bool is_a_row_of_warps = blocks > 0 && threads == 32 && grid_y * grid_z * block_y * block_z == 1;
  if (!is_a_row_of_warps || shared_bytes || extra) return kInvalidValue;
  static std::mutex mutex;  // A kernel has one set of fibers, and one shared memory.
  const std::lock_guard lock(mutex);
  // XLA's threads flush subnormal numbers to zero, and a GPU does not.
  std::fenv_t of_the_caller;
  std::fegetenv(&of_the_caller);
  std::fesetenv(FE_DFL_ENV);
  reinterpret_cast<void (*)(unsigned, void**)>(kernel)(blocks, parameters);
  std::fesetenv(&of_the_caller);
  return kSuccess;
}
