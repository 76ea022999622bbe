// XLA's arguments and results as the kernels' buffers.
#pragma once

#include "call/arrays.h"
#include "xla/ffi/api/ffi.h"

#define JAXALIGN_EXPORT extern "C" __attribute__((visibility("default")))

namespace jaxalign {

namespace ffi = xla::ffi;

inline Type type_of(const ffi::AnyBuffer& buffer) {
  if (buffer.element_type() == ffi::S32) return Type::kInt32;
  if (buffer.element_type() == ffi::F32) return Type::kFloat32;
  require(buffer.element_type() == ffi::F64, "arrays must hold int32, float32 or float64");
  return Type::kFloat64;
}

inline Buffer buffer_of(const ffi::AnyBuffer& buffer) {
  return {type_of(buffer), buffer.untyped_data(), {buffer.dimensions().begin(), buffer.dimensions().end()}};
}

inline Buffer buffer_of(ffi::Result<ffi::AnyBuffer> result) {
  return buffer_of(*result);
}

template <class Remaining>
std::vector<Buffer> buffers_of(const Remaining& remaining) {
  std::vector<Buffer> buffers;
  for (size_t k = 0; k < remaining.size(); ++k) {
    auto array = remaining.template get<ffi::AnyBuffer>(k);
    require(array.has_value(), "an operand or a result is not an array");
    buffers.push_back(buffer_of(*array));
  }
  return buffers;
}

}  // namespace jaxalign
