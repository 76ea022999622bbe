// Runs one call, so that the tests can compare a build with the scan even if Python cannot load it.
//
// Usage: replay TASK. Standard input holds the operands and then the results, each as a count of buffers followed by
// the type, the rank and the shape of each, all in 64-bit integers. An operand's bytes follow its shape. The bytes of
// the results go to standard output.
#include <cstdio>
#include <stdexcept>

#include "tools/calls.h"

namespace jaxalign {
namespace {

void read_bytes(void* target, size_t count) {
  if (std::fread(target, 1, count, stdin) != count) throw std::runtime_error("the input ends too soon");
}

int64_t read_integer() {
  int64_t value = 0;
  read_bytes(&value, sizeof value);
  return value;
}

std::vector<Buffer> read_buffers(OwnedCall& owner, bool with_bytes) {
  std::vector<Buffer> buffers(read_integer());
  for (Buffer& buffer : buffers) {
    const Type type = static_cast<Type>(read_integer());
    std::vector<int64_t> shape(read_integer());
    for (int64_t& size : shape) size = read_integer();
    buffer = owner.allocate(type, shape);
    if (with_bytes) read_bytes(buffer.data, byte_count(buffer));
  }
  return buffers;
}

}  // namespace
}  // namespace jaxalign

int main(int count, char** arguments) {
  using namespace jaxalign;
  OwnedCall owner;
  owner.call.task = count > 1 ? arguments[1] : "";
  owner.call.operands = read_buffers(owner, true);
  owner.call.results = read_buffers(owner, false);
  run(owner.call, {});
  for (const Buffer& result : owner.call.results) std::fwrite(result.data, 1, byte_count(result), stdout);
}
