#include "sweep/backward.h"

#include <cmath>
#include <limits>

#include "call/floating_point.h"

namespace jaxalign {
namespace {

// Backward may underflow where Forward may not. What it loses is below the smallest float times the scale, so it is
// harmless while the scale is this many bits below the largest float.
constexpr int kSpareBits = 64;

// Columns of an edge, as a range that is empty at first.
struct Span {
  int first = std::numeric_limits<int>::max();
  int last = std::numeric_limits<int>::min();

  void include(int column) {
    first = std::min(first, column);
    last = std::max(last, column);
  }
  bool overlaps(int first_column, int stop_column) const { return first < stop_column && last >= first_column; }
};

template <class Real>
class Backward {
 public:
  using V = Vector<Real>;
  using I = Integers<Real>;

  Backward(Forward<Real, Sum>& forward, double negligible, Collector<Real>& collector)
      : forward_(forward),
        collector_(collector),
        graph_(forward.lattice, Direction::kBackward),
        front_(graph_, forward.strips[0].rows),
        below_(graph_, 0, 0),
        floor_(negligible > 0 ? std::ilogb(negligible) - 3 : std::numeric_limits<Integer<Real>>::min()) {
    const size_t rows = forward.strips[0].rows;
    memory_.resize(2 * forward.lattice.states * rows);
    cells_.onward = {memory_.data(), rows};
    cells_.value = {memory_.data() + memory_.size() / 2, rows};
  }

  bool run() {
    clear_range_flags();
    for (size_t strip = forward_.strips.size(); strip-- > 0;) {
      run_strip(strip);
      const bool is_in_range = !any(highest_scale_ > kHighestScale) && !is_flagged(kOverflowBit);
      if (!is_in_range && !forward_.is_last_resort) return false;
    }
    // If the two directions disagree on the total, one has lost paths that matter.
    return !forward_.is_last_resort || std::abs(posterior_of_origin() - 1) < 1e-6;
  }

 private:
  static constexpr int kHighestScale = Format<Real>::kBias - kSpareBits;
  static constexpr int kBottomLane = kLanes<Real> - 1;

  double posterior_of_origin() const {
    double sum = 0;
    for (int state = 0; state < forward_.lattice.states; ++state) {
      sum += forward_.lattice.start[state] * cells_.onward[state][0][0];
    }
    return sum * inverse_total_ * std::exp2(static_cast<double>(cells_.exponent[0] - forward_.total_exponent));
  }

  void run_strip(size_t index) {
    const Strip<Real>& strip = forward_.strips[index];
    Edge<Real> above(graph_, strip.first_step, strip.stop_step);
    Span entered_from_above;
    bool leads_on = index + 1 == forward_.strips.size();
    front_.clear();
    for (int block = forward_.blocks_of(index) - 1; block >= 0; --block) {
      const int first = forward_.first_step_of(index, block);
      const int stop = forward_.stop_step_of(index, block);
      if (!leads_on && !left_downward_.overlaps(first - kBottomLane, stop - kBottomLane + 1)) {
        if (any(front_.exponent != kNothing<Real>)) front_.clear();
        continue;
      }
      forward_.replay(index, block);
      I entered_from_left{};
      for (int step = stop - 1; step >= first; --step) {
        const I matters = run_step(index, step, forward_.tape[step - first]);
        front_.send(strip, above.entry(step));
        if (matters[0]) entered_from_above.include(step);
        // A match between two lanes spans two steps.
        if (step < first + 2) entered_from_left |= matters;
      }
      leads_on = any(entered_from_left) || (leads_on && stop - first == 1);
      collector_.finish_block();
    }
    collector_.finish_strip(strip);
    below_ = std::move(above);
    left_downward_ = entered_from_above;
  }

  // Returns the lanes that matter.
  JAXALIGN_INLINE I run_step(size_t index, int step, const ForwardCells<Real>& cells) {
    const Strip<Real>& strip = forward_.strips[index];
    const Real* inflow = below_.entry_or_zeros(step - kBottomLane);
    const bool holds_last_cell = index + 1 == forward_.strips.size() && step + 1 == strip.stop_step;
    const Seed seed = holds_last_cell ? forward_.last_cell() : Seed{};
    const ThreeStates<Real>& three_states = forward_.three_states;
    const bool is_plain = forward_.has_plain_states && !holds_last_cell;
    if (is_plain && three_states.leaves_matches_freely) {
      three_states.template backward_step<true>(cells.emitted[kMatch], strip, step, inflow, front_, cells_);
    } else if (is_plain) {
      three_states.template backward_step<false>(cells.emitted[kMatch], strip, step, inflow, front_, cells_);
    } else if (strip.rows == kRowsAtOnce) {
      backward_step<kRowsAtOnce>(graph_, cells.emitted, strip, step, inflow, seed, front_, cells_);
    } else {
      backward_step<1>(graph_, cells.emitted, strip, step, inflow, seed, front_, cells_);
    }

    const I exponent = cells.exponent + cells_.exponent - static_cast<Integer<Real>>(forward_.total_exponent);
    highest_scale_ = larger(highest_scale_, exponent);
    // Every path through a lane's cells enters them by one of the front's slots, with a Forward mantissa below 2.
    V entering = front_.largest;
    for (const int state : graph_.deleting) entering = larger(entering, front_.slots(state)[strip.rows]);
    I matters = magnitude<Real>(entering, exponent) >= floor_;
    // No path enters the origin.
    if (index == 0 && step == 0) matters[0] = -1;
    if (any(matters)) {
      const V power = power_of_two<Real>(smaller(exponent, broadcast<I>(kHighestScale)));
      collector_.add_step({power * inverse_total_, matters, cells, cells_, strip, step});
    }
    return matters;
  }

  Forward<Real, Sum>& forward_;
  Collector<Real>& collector_;
  const Graph<Real> graph_;
  Front<Real, Direction::kBackward> front_;
  Edge<Real> below_;
  Span left_downward_;  // the columns in which paths that matter enter the strip below
  const Integer<Real> floor_;
  const Real inverse_total_ = static_cast<Real>(1 / forward_.total_mantissa);
  I highest_scale_{};
  std::vector<V> memory_;
  BackwardCells<Real> cells_{};
};

}  // namespace

template <class Real>
bool run_backward(Forward<Real, Sum>& forward, double negligible, Collector<Real>& collector) {
  return Backward<Real>(forward, negligible, collector).run();
}

template bool run_backward(Forward<float, Sum>&, double, Collector<float>&);
template bool run_backward(Forward<double, Sum>&, double, Collector<double>&);

}  // namespace jaxalign
