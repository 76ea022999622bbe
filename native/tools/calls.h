// Calls that own their memory, for the programs that run the kernel without XLA.
#pragma once

#include <memory>
#include <vector>

#include "call/call.h"

namespace jaxalign {

int64_t element_count(const Buffer& buffer);
size_t byte_count(const Buffer& buffer);

class OwnedCall {
 public:
  // Each buffer is an allocation of exactly its size, so that a sanitizer sees any access beyond it.
  Buffer allocate(Type type, std::vector<int64_t> shape);

  Call call;

 private:
  std::vector<std::unique_ptr<char[]>> memory_;
};

}  // namespace jaxalign
