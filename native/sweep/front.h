// What a sweep carries from step to step and from strip to strip, and how those numbers are kept in range.
//
// All the numbers of a lane share one integer exponent, which is renewed at least every few steps so that the largest
// lies in [1, 2). No length can therefore underflow. A lane's own numbers can still span more than a float does, when
// weights are tiny. That is always noticed, and the pair is then computed again: see range.h.
#pragma once

#include <algorithm>
#include <vector>

#include "sweep/graph.h"
#include "sweep/simd.h"
#include "sweep/strip.h"

namespace jaxalign {

// What leaves one strip for the next, column by column: a number for each crossing state, then their exponent's bits.
template <class Real>
class Edge {
 public:
  Edge(const Graph<Real>& graph, int first_column, int stop_column)
      : entry_size_(graph.crossing.size() + 1),
        first_(first_column),
        count_(stop_column - first_column),
        numbers_((count_ + 1) * entry_size_) {}

  Real* entry(int column) { return numbers_.data() + (column - first_) * entry_size_; }

  // Outside its columns, an edge holds zeros.
  const Real* entry_or_zeros(int column) const {
    return numbers_.data() + std::min<size_t>(static_cast<size_t>(column - first_), count_) * entry_size_;
  }

 private:
  size_t entry_size_;
  int first_;
  size_t count_;
  std::vector<Real> numbers_;
};

// The factors that bring a lane's own numbers, and those that enter it, to its new exponent.
template <class Real>
struct Factors {
  Vector<Real> own;
  Vector<Real> entering;
};

// Each state has a slot for each row of a lane, counted in the direction of the sweep from 1. It holds the weight
// with which a column of that state goes on from that row. Slot 0 holds the same for the last row of the lane before.
template <class Real, Direction kDirection>
class Front {
 public:
  using V = Vector<Real>;
  using I = Integers<Real>;
  static constexpr int kShift = kDirection == Direction::kForward ? 1 : -1;
  static constexpr int kLastLane = kDirection == Direction::kForward ? kLanes<Real> - 1 : 0;

  Front(const Graph<Real>& graph, int most_rows)
      : graph_(&graph), stride_(most_rows + 1), slots_(graph.moves.size() * stride_), entering_(graph.moves.size()) {
    clear();
  }

  V* slots(int state) { return slots_.data() + state * stride_; }
  V entering(int state) const { return entering_[state]; }

  void clear() {
    std::fill(slots_.begin(), slots_.end(), V{});
    exponent = broadcast<I>(kNothing<Real>);
    largest = V{};
  }

  // The lanes that are inside the band at a step.
  static JAXALIGN_INLINE I inside(const Strip<Real>& strip, int step) {
    return (strip.firsts <= step) & (strip.stops > step);
  }

  // A state's last slot, moved to the lanes that can use it. A match is used one step later than it arrives.
  static JAXALIGN_INLINE V handed_on(const Strip<Real>& strip, int step, Move move, V last_slot, Real inflow) {
    const I can_use = move == kMatch ? inside(strip, step) | inside(strip, step + kShift) : inside(strip, step);
    return can_use ? shift<kShift>(last_slot, inflow) : V{};
  }

  // Renews the exponents for a step. The numbers of a lane that has left the band get a factor of zero.
  JAXALIGN_INLINE Factors<Real> rescale(const Strip<Real>& strip, int step, V largest_entering, Real inflow_exponent) {
    const V largest_own = inside(strip, step) ? largest : V{};
    const I neighbour = shift<kShift>(exponent, bit_cast<Integer<Real>>(inflow_exponent));
    const I renewed = larger(magnitude<Real>(largest_own, exponent), magnitude<Real>(largest_entering, neighbour));
    const I has_own = largest_own != 0;
    const Factors<Real> factors = {has_own ? power_of_two<Real>(exponent - renewed) : V{},
                                   power_of_two<Real>(neighbour - renewed)};
    lost |= (has_own & (factors.own == 0)) | ((largest_entering != 0) & (factors.entering == 0));
    exponent = renewed;
    return factors;
  }

  // The front is settled while the lanes that hold numbers are just those inside the band, and none is about to join
  // them. Returns the first step from `step` on at which that ends, or `most` if that is sooner.
  JAXALIGN_INLINE int settled_until(const Strip<Real>& strip, int step, int most) const {
    const I is_inside = inside(strip, step);
    if (any(is_inside ^ (exponent != kNothing<Real>))) return step;
    const I changes = is_inside ? strip.stops : strip.firsts > step ? strip.firsts - 1 : broadcast<I>(most);
    for (int lane = 0; lane < kLanes<Real>; ++lane) most = std::min(most, static_cast<int>(changes[lane]));
    return most;
  }

  // Begins a step for any graph: sets `entering`, and returns the factor for the lanes' own numbers.
  JAXALIGN_INLINE V receive(const Strip<Real>& strip, int step, const Real* inflow) {
    V largest_entering{};
    for (const int state : graph_->crossing) {
      entering_[state] = handed_on(strip, step, graph_->moves[state], slots(state)[strip.rows], *inflow++);
      largest_entering = larger(largest_entering, entering_[state]);
    }
    const Factors<Real> factors = rescale(strip, step, largest_entering, *inflow);
    for (const int state : graph_->crossing) entering_[state] *= factors.entering;
    return factors.own;
  }

  // False well before an exponent could overflow, or be taken for that of a zero.
  bool has_room() const {
    return !any((exponent > -kNothing<Real> / 2) | ((exponent < kNothing<Real> / 2) & (exponent != kNothing<Real>)));
  }

  // Writes an entry of an Edge.
  JAXALIGN_INLINE void send(const Strip<Real>& strip, Real* outflow) {
    for (const int state : graph_->crossing) *outflow++ = slots(state)[strip.rows][kLastLane];
    *outflow = bit_cast<Real>(static_cast<Integer<Real>>(exponent[kLastLane]));
  }

  // A checkpoint holds what the next step reads, in this many vectors.
  size_t checkpoint_size() const { return graph_->advancing.size() * stride_ + graph_->deleting.size() + 2; }

  void save(const Strip<Real>& strip, V* checkpoint) {
    for (const int state : graph_->advancing) checkpoint = std::copy_n(slots(state), stride_, checkpoint);
    for (const int state : graph_->deleting) *checkpoint++ = slots(state)[strip.rows];
    checkpoint[0] = bit_cast<V>(exponent);
    checkpoint[1] = largest;
  }

  void restore(const Strip<Real>& strip, const V* checkpoint) {
    for (const int state : graph_->advancing) {
      std::copy_n(checkpoint, stride_, slots(state));
      checkpoint += stride_;
    }
    for (const int state : graph_->deleting) slots(state)[strip.rows] = *checkpoint++;
    exponent = bit_cast<I>(checkpoint[0]);
    largest = checkpoint[1];
  }

  I exponent;
  V largest;  // of the slots of match and insert states
  I lost{};   // the lanes in which a factor has underflowed, which the processor's flags do not show

 private:
  const Graph<Real>* graph_;
  size_t stride_;
  std::vector<V> slots_;
  std::vector<V> entering_;
};

}  // namespace jaxalign
