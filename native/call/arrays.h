// One pair's part of each buffer. Every type and shape is checked here, before any task reads it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <initializer_list>
#include <stdexcept>
#include <vector>

#include "call/call.h"

namespace jaxalign {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// In an expected shape, an axis of any size.
constexpr int64_t kAny = -1;

struct Shape {
  int64_t rows = 1;     // the first axis
  int64_t columns = 1;  // the second, if there is one
  int64_t size() const { return rows * columns; }
};

struct Ints : Shape {
  int32_t* data = nullptr;
  int32_t& operator[](int64_t index) const { return data[index]; }
  void fill(int32_t value) const { std::fill_n(data, size(), value); }
};

// Of either precision, so that a pair in float32 can be computed again in float64.
struct Reals : Shape {
  void* data = nullptr;
  bool is_double = false;

  double operator[](int64_t index) const {
    return is_double ? static_cast<const double*>(data)[index] : static_cast<const float*>(data)[index];
  }

  void set(int64_t index, double value) const {
    if (is_double) {
      static_cast<double*>(data)[index] = value;
    } else {
      static_cast<float*>(data)[index] = static_cast<float>(value);
    }
  }

  void add(int64_t index, double value) const { set(index, (*this)[index] + value); }

  void fill(double value) const {
    if (is_double) {
      std::fill_n(static_cast<double*>(data), size(), value);
    } else {
      std::fill_n(static_cast<float*>(data), size(), static_cast<float>(value));
    }
  }
};

// Hands out the buffers in their order. An expected shape has at most two axes, and leaves out the batch's.
class Arrays {
 public:
  Arrays(const std::vector<Buffer>& buffers, const std::vector<int64_t>& batch_shape, int64_t pair);

  Reals reals(std::initializer_list<int64_t> expected);
  Ints ints(std::initializer_list<int64_t> expected);
  bool has_more() const { return next_ < buffers_.size(); }

 private:
  const Buffer& next_buffer();
  // Sets `shape`, and returns the index of the pair's first element.
  int64_t locate(const Buffer& buffer, std::initializer_list<int64_t> expected, Shape& shape) const;

  const std::vector<Buffer>& buffers_;
  const std::vector<int64_t>& batch_shape_;
  int64_t pair_;
  size_t next_ = 0;
};

}  // namespace jaxalign
