#include "call/arrays.h"

namespace jaxalign {

Arrays::Arrays(const std::vector<Buffer>& buffers, const std::vector<int64_t>& batch_shape, int64_t pair)
    : buffers_(buffers), batch_shape_(batch_shape), pair_(pair) {}

const Buffer& Arrays::next_buffer() {
  require(has_more(), "an array is missing");
  return buffers_[next_++];
}

int64_t Arrays::locate(const Buffer& buffer, std::initializer_list<int64_t> expected, Shape& shape) const {
  const size_t batch_rank = batch_shape_.size();
  require(buffer.shape.size() == batch_rank + expected.size(), "an array has the wrong number of axes");
  for (size_t axis = 0; axis < expected.size(); ++axis) {
    const int64_t size = buffer.shape[batch_rank + axis];
    const int64_t wanted = expected.begin()[axis];
    require(wanted == kAny || wanted == size, "an array has the wrong shape");
    (axis == 0 ? shape.rows : shape.columns) = size;
  }

  int64_t first = 0;
  int64_t stride = shape.size();
  int64_t remaining = pair_;
  for (size_t axis = batch_rank; axis-- > 0;) {
    const int64_t size = buffer.shape[axis];
    require(size == 1 || size == batch_shape_[axis], "an array does not match the batch");
    if (size > 1) first += remaining % size * stride;
    remaining /= batch_shape_[axis];
    stride *= size;
  }
  return first;
}

Reals Arrays::reals(std::initializer_list<int64_t> expected) {
  const Buffer& buffer = next_buffer();
  require(buffer.type != Type::kInt32, "an array holds integers where floats are expected");
  Reals array;
  const int64_t first = locate(buffer, expected, array);
  array.is_double = buffer.type == Type::kFloat64;
  array.data = static_cast<char*>(buffer.data) + first * (array.is_double ? 8 : 4);
  return array;
}

Ints Arrays::ints(std::initializer_list<int64_t> expected) {
  const Buffer& buffer = next_buffer();
  require(buffer.type == Type::kInt32, "an array holds floats where integers are expected");
  Ints array;
  const int64_t first = locate(buffer, expected, array);
  array.data = static_cast<int32_t*>(buffer.data) + first;
  return array;
}

}  // namespace jaxalign
