#include "sweep/forward.h"

#include <cmath>
#include <limits>

#include "call/floating_point.h"
#include "call/interrupts.h"
#include "call/large_arrays.h"

namespace jaxalign {
namespace {

// Short blocks let Backward pass over more of a whole matrix. A band has little to pass over, and is often so long
// that its checkpoints must be few.
constexpr int kStepsPerBlock = 16;
constexpr int kStepsPerBlockOfABand = 64;

// Between two that renew the exponents.
constexpr int kSettledSteps = 15;

// With more rows of wide vectors, a replayed block falls out of the nearest cache, and Backward passes over less.
constexpr int kMostReplayedRows = kVectorBytes > 32 ? kMostRows / 2 : kMostRows;

int most_rows_for(const Lattice& lattice, Exponents exponents, Keep keep) {
  if (exponents == Exponents::kForEachCell) return 1;
  // Low strips follow a narrow band more closely.
  if (!has_three_plain_states(lattice) || !lattice.band.is_whole()) return kRowsAtOnce;
  return keep == Keep::kTotal ? kMostRows : kMostReplayedRows;
}

static_assert(kGroupRows % kRowsAtOnce == 0, "in a band, a lane must lie within one group of rows");

}  // namespace

template <class Real, class Semiring>
Forward<Real, Semiring>::Forward(const Lattice& source, Exponents exponents, Keep keep)
    : lattice(source),
      is_last_resort(exponents == Exponents::kForEachCell),
      has_plain_states(!is_last_resort && has_three_plain_states(source)),
      most_rows(most_rows_for(source, exponents, keep)),
      strips(cut_into_strips<Real>(source.band, most_rows, most_rows > kRowsAtOnce ? kRun<float> : most_rows)),
      three_states(source),
      columns(columns_of<Real>(source)),
      profiles(profiles_of(columns)),
      keep_(keep),
      steps_per_block_(source.band.is_whole() ? kStepsPerBlock : kStepsPerBlockOfABand),
      graph_(source, Direction::kForward),
      front_(graph_, strips[0].rows) {
  const size_t rows = strips[0].rows;
  const size_t size = lattice.states * rows;
  tape.resize(keep == Keep::kTotal ? 1 : steps_per_block_);
  tape_memory_.reset(new V[3 * size * tape.size()]);
  V* memory = tape_memory_.get();
  for (ForwardCells<Real>& cells : tape) {
    cells.arriving = {memory, rows};
    cells.emitted = {memory + size, rows};
    cells.value = {memory + 2 * size, rows};
    for (int state = 0; state < lattice.states; ++state) {
      if (lattice.emissions[state].kind == Kind::kOnes) std::fill_n(cells.emitted[state], rows, broadcast<V>(1));
    }
    memory += 3 * size;
  }

  if (keep == Keep::kTotal) return;
  size_t count = 0;
  for (size_t strip = 0; strip < strips.size(); ++strip) {
    first_checkpoints_.push_back(count);
    count += blocks_of(strip) - 1;
  }
  checkpoints_ = large_array<V>(count * front_.checkpoint_size());
}

template <class Real, class Semiring>
int Forward<Real, Semiring>::blocks_of(size_t strip) const {
  return (strips[strip].stop_step - strips[strip].first_step + steps_per_block_ - 1) / steps_per_block_;
}

template <class Real, class Semiring>
int Forward<Real, Semiring>::stop_step_of(size_t strip, int block) const {
  return std::min(first_step_of(strip, block + 1), strips[strip].stop_step);
}

template <class Real, class Semiring>
Seed Forward<Real, Semiring>::last_cell() const {
  const int offset = lattice.band.n - strips.back().first_row;
  return {offset / strips.back().rows, offset % strips.back().rows};
}

// A strip's first block starts from nothing, and has no checkpoint.
template <class Real, class Semiring>
Vector<Real>* Forward<Real, Semiring>::checkpoint(size_t strip, int block) const {
  return checkpoints_.get() + (first_checkpoints_[strip] + block - 1) * front_.checkpoint_size();
}

template <class Real, class Semiring>
void Forward<Real, Semiring>::lay_out(size_t strip) {
  if (strip == laid_out_) return;
  for (Profile<Real>& profile : profiles) profile.lay_out(strips[strip], lattice.band.n);
  laid_out_ = strip;
}

template <class Real, class Semiring>
void Forward<Real, Semiring>::general_step(const Strip<Real>& strip, int step, const Real* inflow,
                                           ForwardCells<Real>& cells) {
  if (strip.rows == kRowsAtOnce) {
    forward_step<kRowsAtOnce, Semiring>(graph_, profiles, strip, step, inflow, front_, cells);
  } else {
    forward_step<1, Semiring>(graph_, profiles, strip, step, inflow, front_, cells);
  }
}

template <class Real, class Semiring>
template <bool kRecord>
void Forward<Real, Semiring>::advance(size_t index, int first_step, int stop_step, const Edge<Real>& above,
                                      Edge<Real>* below) {
  const Strip<Real>& strip = strips[index];
  for (int step = first_step; step < stop_step;) {
    const Real* inflow = above.entry_or_zeros(step);
    ForwardCells<Real>& cells = tape[kRecord ? step - first_step : 0];
    if (!has_plain_states || (index == 0 && step == 0)) {
      general_step(strip, step, inflow, cells);
    } else if (three_states.leaves_matches_freely) {
      three_states.template forward_step<Semiring, kRecord, true>(profiles[kMatch], strip, step, inflow, front_, cells);
    } else {
      three_states.template forward_step<Semiring, kRecord>(profiles[kMatch], strip, step, inflow, front_, cells);
    }
    if (below != nullptr) front_.send(strip, below->entry(step - front_.kLastLane));
    ++step;

    if (kRecord || !has_plain_states) continue;
    const int stop = front_.settled_until(strip, step, std::min(step + kSettledSteps, stop_step));
    if (stop == step) continue;
    if (three_states.leaves_matches_freely) {
      three_states.template settled_steps<Semiring, true>(profiles[kMatch], strip, step, stop, above, below, front_);
    } else {
      three_states.template settled_steps<Semiring, false>(profiles[kMatch], strip, step, stop, above, below, front_);
    }
    step = stop;
  }
}

template <class Real, class Semiring>
bool Forward<Real, Semiring>::run() {
  edges_.emplace_back(graph_, 0, 0);
  for (size_t index = 0; index < strips.size(); ++index) {
    const Strip<Real>& strip = strips[index];
    const bool is_last = index + 1 == strips.size();
    Edge<Real> below(graph_, strip.first_step - front_.kLastLane, strip.stop_step - front_.kLastLane);
    lay_out(index);
    front_.clear();
    // The very last step is recorded, since it holds the last cell.
    const int stop_step = strip.stop_step - (is_last ? 1 : 0);
    for (int block = 0; block < blocks_of(index); ++block) {
      if (keep_ == Keep::kCheckpoints && block > 0) front_.save(strip, checkpoint(index, block));
      const int stop = std::min(stop_step_of(index, block), stop_step);
      advance<false>(index, first_step_of(index, block), stop, edges_.back(), is_last ? nullptr : &below);
      if (block % 64 > 0) continue;
      check_for_interrupt();
      if (!is_last_resort && !front_.has_room()) return false;
    }
    if (is_last) advance<true>(index, stop_step, stop_step + 1, edges_.back(), nullptr);
    if (!is_last_resort && (any(front_.lost) || is_flagged(kUnderflowBit | kOverflowBit))) return false;
    if (keep_ == Keep::kTotal) edges_.clear();
    edges_.push_back(std::move(below));
  }
  sum_last_cell();
  return true;
}

template <class Real, class Semiring>
void Forward<Real, Semiring>::sum_last_cell() {
  const Seed cell = last_cell();
  double total = 0;
  for (int state = 0; state < lattice.states; ++state) {
    last_values.push_back(tape[0].value[state][cell.row][cell.lane]);
    const double term = last_values[state] * lattice.end[state];
    const bool is_invalid = !std::isfinite(term) || profiles[state].has_invalid_weights();
    if (is_invalid) {
      total_mantissa = std::numeric_limits<double>::quiet_NaN();
      return;
    }
    total = Semiring::add(total, term);
  }
  int exponent = 0;
  total_mantissa = std::frexp(total, &exponent);
  total_exponent = tape[0].exponent[cell.lane] + exponent;
  for (double& value : last_values) value = std::ldexp(value, -exponent);
}

template <class Real, class Semiring>
double Forward<Real, Semiring>::log_total() const {
  return std::log(total_mantissa) + static_cast<double>(total_exponent) * M_LN2;
}

template <class Real, class Semiring>
void Forward<Real, Semiring>::replay(size_t strip, int block) {
  check_for_interrupt();
  lay_out(strip);
  if (block == 0) {
    front_.clear();
  } else {
    front_.restore(strips[strip], checkpoint(strip, block));
  }
  advance<true>(strip, first_step_of(strip, block), stop_step_of(strip, block), edges_[strip], nullptr);
}

template class Forward<float, Sum>;
template class Forward<double, Sum>;
template class Forward<float, Best>;
template class Forward<double, Best>;

}  // namespace jaxalign
