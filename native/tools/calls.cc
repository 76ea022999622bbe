#include "tools/calls.h"

namespace jaxalign {

int64_t element_count(const Buffer& buffer) {
  int64_t count = 1;
  for (const int64_t size : buffer.shape) count *= size;
  return count;
}

size_t byte_count(const Buffer& buffer) {
  return element_count(buffer) * (buffer.type == Type::kFloat64 ? 8 : 4);
}

Buffer OwnedCall::allocate(Type type, std::vector<int64_t> shape) {
  Buffer buffer = {type, nullptr, std::move(shape)};
  memory_.push_back(std::make_unique<char[]>(byte_count(buffer)));
  buffer.data = memory_.back().get();
  return buffer;
}

}  // namespace jaxalign
