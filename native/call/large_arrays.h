// Room for arrays of hundreds of megabytes, as a long pair needs.
#pragma once

#include <sys/mman.h>

#include <cstdint>
#include <memory>

namespace jaxalign {

// Its values are not set. Linux is asked to back it with huge pages, since otherwise the first touch of each small page
// takes longer than computing what goes in it.
template <class T>
std::unique_ptr<T[]> large_array(size_t count) {
  std::unique_ptr<T[]> array(new T[count]);
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t kHugePage = 1 << 21;
  const uintptr_t first = (reinterpret_cast<uintptr_t>(array.get()) + kHugePage - 1) / kHugePage * kHugePage;
  const uintptr_t stop = reinterpret_cast<uintptr_t>(array.get() + count) / kHugePage * kHugePage;
  if (first < stop) madvise(reinterpret_cast<void*>(first), stop - first, MADV_HUGEPAGE);
#endif
  return array;
}

}  // namespace jaxalign
