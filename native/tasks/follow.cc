// Adaptive banding (De Maio 2021): Forward along anti-diagonals, dropping the rows that fall too far behind the best.
//
// With one row in each lane, a step of a strip lies on one anti-diagonal. The live strips advance together, a round
// of anti-diagonals at a time, and are dropped whole. A band needs no more digits than float32 has.
#include <deque>
#include <vector>

#include "call/interrupts.h"
#include "sweep/steps.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

constexpr int kRound = 32;  // anti-diagonals, as in jaxalign/dp/_band.py
constexpr int kHeight = kLanes<float>;
using I = Integers<float>;

struct LiveStrip {
  Strip<float> strip;
  std::vector<Profile<float>> profiles;
  Front<float, Direction::kForward> front;
  int32_t score = kNothing<float>;  // the exponent of its best cell
};

class Follower {
 public:
  explicit Follower(const Lattice& lattice)
      : lattice_(lattice),
        graph_(lattice, Direction::kForward),
        columns_(columns_of<float>(lattice)),
        memory_(3 * lattice.states, broadcast<Vector<float>>(1)),
        cells_{I{}, {&memory_[0], 1}, {&memory_[lattice.states], 1}, {&memory_[2 * lattice.states], 1}},
        no_inflow_(graph_, 0, kRound),
        inflow_(graph_, 0, kRound),
        outflow_(graph_, 0, kRound) {}

  int top_row() const { return first_ * kHeight; }
  int bottom_row() const { return std::min(stop_ * kHeight - 1, lattice_.band.n); }

  // Makes the strips live down to this row.
  void reach(int row) {
    for (; stop_ <= std::min(row, lattice_.band.n) / kHeight; ++stop_) {
      if (static_cast<size_t>(stop_ - first_) < strips_.size()) {
        live(stop_).front.clear();
        continue;
      }
      strips_.push_back({Strip<float>(lattice_.band, stop_ * kHeight, 1), profiles_of(columns_), {graph_, 1}});
      for (Profile<float>& profile : strips_.back().profiles) profile.lay_out(strips_.back().strip, lattice_.band.n);
    }
  }

  // Afterwards the best cell has an exponent of 0, so that none can overflow.
  void advance(int first_diagonal) {
    int32_t leader = kNothing<float>;
    for (int index = first_; index < stop_; ++index) {
      advance_strip(live(index), first_diagonal, index == first_ ? no_inflow_ : inflow_);
      std::swap(inflow_, outflow_);
      leader = std::max(leader, live(index).score);
    }
    if (leader <= kNothing<float> / 2) return;
    for (int index = first_; index < stop_; ++index) {
      LiveStrip& strip = live(index);
      strip.score -= leader;
      strip.front.exponent = larger(strip.front.exponent - leader, broadcast<I>(kNothing<float>));
    }
  }

  // Drops strips from both ends while they are more than `bits` behind, but none that holds a row to be kept.
  void drop(double bits, int first_kept_row, int last_kept_row) {
    while (stop_ - first_ > 1 && first_ < first_kept_row / kHeight && live(first_).score < -bits) {
      strips_.pop_front();
      ++first_;
    }
    while (stop_ - first_ > 1 && stop_ - 1 > last_kept_row / kHeight && live(stop_ - 1).score < -bits) --stop_;
  }

 private:
  LiveStrip& live(int index) { return strips_[index - first_]; }

  void advance_strip(LiveStrip& live, int first_diagonal, const Edge<float>& inflow) {
    for (int k = 0; k < kRound; ++k) {
      // The strip below needs this one's last row as it was on the anti-diagonal before.
      live.front.send(live.strip, outflow_.entry(k));
      const int step = first_diagonal + k - live.strip.first_row;
      if (step >= live.strip.first_step && step < live.strip.stop_step) {
        forward_step<1, Sum>(graph_, live.profiles, live.strip, step, inflow.entry_or_zeros(k), live.front, cells_);
      } else if (step == live.strip.stop_step) {
        live.front.clear();
      }
    }
    const I scores = magnitude<float>(live.front.largest, live.front.exponent);
    live.score = kNothing<float>;
    for (int lane = 0; lane < kHeight; ++lane) live.score = std::max<int32_t>(live.score, scores[lane]);
  }

  const Lattice& lattice_;
  const Graph<float> graph_;
  const std::vector<Columns<float>> columns_;
  std::vector<Vector<float>> memory_;
  ForwardCells<float> cells_;
  const Edge<float> no_inflow_;
  Edge<float> inflow_;
  Edge<float> outflow_;
  std::deque<LiveStrip> strips_;  // from the first live one; those beyond the last are kept to be used again
  int first_ = 0;
  int stop_ = 0;
};

}  // namespace

void follow(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const int64_t rounds = (lattice.band.width_x + lattice.band.width_y) / kRound + 1;
  const double bits = operands.reals({})[0] / M_LN2;
  const double budget = operands.reals({})[0];
  const Ints guide_tops = operands.ints({rounds});
  const Ints guide_bottoms = operands.ints({rounds});
  const Reals cells = results.reals({});
  const Ints tops = results.ints({rounds});
  const Ints bottoms = results.ints({rounds});

  tops.fill(0);
  bottoms.fill(0);
  if (!lattice.is_valid) return cells.set(0, kNaN);
  Follower follower(lattice);
  double visited = 0;
  for (int round = 0; round <= (lattice.band.n + lattice.band.m) / kRound && visited <= budget; ++round) {
    check_for_interrupt();
    follower.reach(std::max(follower.bottom_row() + kRound, guide_bottoms[round]));
    follower.advance(round * kRound);
    tops[round] = follower.top_row();
    visited += (follower.bottom_row() + 1.0 - follower.top_row()) * kRound;
    follower.drop(bits, guide_tops[round], guide_bottoms[round]);
    bottoms[round] = follower.bottom_row();
  }
  cells.set(0, visited);
}

}  // namespace jaxalign
