// The processor's floating-point mode and its record of underflows and overflows. Both belong to a thread.
#pragma once

#include <cstdint>

#if defined(__x86_64__)
#include <xmmintrin.h>
#elif !defined(__aarch64__)
#error "The kernel is for x86-64 and arm64. Elsewhere jaxalign runs its lax.scan."
#endif

namespace jaxalign {

#if defined(__x86_64__)
constexpr uint64_t kFlushBits = 0x8040;
constexpr uint64_t kOverflowBit = 0x08;
constexpr uint64_t kUnderflowBit = 0x10;
inline uint64_t read_mode() {
  return _mm_getcsr();
}
inline void write_mode(uint64_t mode) {
  _mm_setcsr(static_cast<unsigned>(mode));
}
inline uint64_t read_flags() {
  return read_mode();
}
inline void write_flags(uint64_t flags) {
  write_mode(flags);
}
#else
constexpr uint64_t kFlushBits = 1 << 24;
constexpr uint64_t kOverflowBit = 0x04;
constexpr uint64_t kUnderflowBit = 0x08;
inline uint64_t read_mode() {
  uint64_t mode;
  asm volatile("mrs %0, fpcr" : "=r"(mode));
  return mode;
}
inline void write_mode(uint64_t mode) {
  asm volatile("msr fpcr, %0" : : "r"(mode));
}
inline uint64_t read_flags() {
  uint64_t flags;
  asm volatile("mrs %0, fpsr" : "=r"(flags));
  return flags;
}
inline void write_flags(uint64_t flags) {
  asm volatile("msr fpsr, %0" : : "r"(flags));
}
#endif

// Denormal numbers are slow. XLA takes them as zero, and so does the kernel.
class FlushToZero {
 public:
  FlushToZero() : saved_(read_mode()) { write_mode(saved_ | kFlushBits); }
  ~FlushToZero() { write_mode(saved_); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;

 private:
  uint64_t saved_;
};

// Compilers do not know that arithmetic sets the flags. This keeps them from moving any that reads or writes memory.
inline void finish_arithmetic() {
  asm volatile("" : : : "memory");
}

inline void clear_range_flags() {
  write_flags(read_flags() & ~(kOverflowBit | kUnderflowBit));
  finish_arithmetic();
}

// Whether any of these bits has been set since they were cleared.
inline bool is_flagged(uint64_t bits) {
  finish_arithmetic();
  return (read_flags() & bits) != 0;
}

}  // namespace jaxalign
