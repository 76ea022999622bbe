// The Forward sweep over a whole pair, strip by strip.
//
// For the total alone it needs memory linear in the lengths. For more it keeps each strip's edge, and the front at the
// start of each block of steps: about a seventh of a number for each cell. Any block can then be replayed in cache.
#pragma once

#include <memory>
#include <vector>

#include "sweep/range.h"
#include "sweep/three_states.h"

namespace jaxalign {

enum class Keep { kTotal, kCheckpoints };

template <class Real, class Semiring>
class Forward {
 public:
  using V = Vector<Real>;

  // The lattice must be valid.
  Forward(const Lattice& source, Exponents exponents, Keep keep);
  Forward(const Forward&) = delete;
  Forward& operator=(const Forward&) = delete;

  // Returns whether the range has been enough since the flags were cleared.
  bool run();

  // Minus infinity for an impossible pair, and NaN if an emission is invalid.
  double log_total() const;

  int blocks_of(size_t strip) const;
  int first_step_of(size_t strip, int block) const { return strips[strip].first_step + block * steps_per_block_; }
  int stop_step_of(size_t strip, int block) const;

  // Computes the cells of a block again. Step s is then at `tape[s - first_step_of(strip, block)]`.
  void replay(size_t strip, int block);

  // Where the last cell is in the last step of the last strip.
  Seed last_cell() const;

  const Lattice& lattice;
  const bool is_last_resort;
  const bool has_plain_states;
  const int most_rows;
  const std::vector<Strip<Real>> strips;
  const ThreeStates<Real> three_states;
  const std::vector<Columns<Real>> columns;
  std::vector<Profile<Real>> profiles;  // of the latest strip
  std::vector<ForwardCells<Real>> tape;

  // The total is total_mantissa * 2^total_exponent, and the last cell's values have the same exponent.
  double total_mantissa = 0;
  int64_t total_exponent = 0;
  std::vector<double> last_values;

 private:
  void lay_out(size_t strip);
  template <bool kRecord>
  void advance(size_t strip, int first_step, int stop_step, const Edge<Real>& above, Edge<Real>* below);
  void general_step(const Strip<Real>& strip, int step, const Real* inflow, ForwardCells<Real>& cells);
  V* checkpoint(size_t strip, int block) const;
  void sum_last_cell();

  const Keep keep_;
  const int steps_per_block_;
  const Graph<Real> graph_;
  Front<Real, Direction::kForward> front_;
  std::unique_ptr<V[]> tape_memory_;
  std::vector<Edge<Real>> edges_;  // above each strip, or only above the latest
  std::vector<size_t> first_checkpoints_;
  std::unique_ptr<V[]> checkpoints_;
  size_t laid_out_ = -1;
};

}  // namespace jaxalign
