// Adaptive banding (De Maio 2021): Forward along anti-diagonals, dropping the rows that fall too far behind the best.
//
// The live strips advance together, a round of anti-diagonals at a time, and are dropped whole. They are low, so that
// the band is fine. It needs no more digits than float32 has, and what underflows is far beyond any useful threshold.
#include <deque>
#include <vector>

#include "call/interrupts.h"
#include "sweep/three_states.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

constexpr int kRound = 32;  // anti-diagonals, as in jaxalign/dp/_band.py
constexpr int kRows = 4;
constexpr int kHeight = kRows * kLanes<float>;
// An edge is used as a ring, which must hold what a strip sends before the one below has read it.
constexpr int kRing = 256;
static_assert(kRing >= kHeight + 2 * kRound);

struct LiveStrip {
  Strip<float> strip;
  std::vector<Profile<float>> profiles;
  Front<float, Direction::kForward> front;
  Edge<float> outflow;
  int next_step = 0;
  int32_t score = kNothing<float>;  // the exponent of its best cell on the round's last anti-diagonal
};

class Follower {
 public:
  explicit Follower(const Lattice& lattice)
      : lattice_(lattice),
        has_plain_states_(has_three_plain_states(lattice)),
        three_states_(lattice),
        graph_(lattice, Direction::kForward),
        columns_(columns_of<float>(lattice)),
        memory_(3 * kRows * lattice.states, broadcast<Vector<float>>(1)),
        no_inflow_(graph_, 0, 0) {
    cells_.arriving = {memory_.data(), kRows};
    cells_.emitted = {memory_.data() + memory_.size() / 3, kRows};
    cells_.value = {memory_.data() + 2 * memory_.size() / 3, kRows};
  }

  int top_row() const { return first_ * kHeight; }
  int bottom_row() const { return std::min(stop_ * kHeight - 1, lattice_.band.n); }

  // Makes the strips live down to this row. The new ones begin where a round that ends before `diagonal` would.
  void reach(int row, int diagonal) {
    for (; stop_ <= std::min(row, lattice_.band.n) / kHeight; ++stop_) {
      if (static_cast<size_t>(stop_ - first_) == strips_.size()) add_strip();
      LiveStrip& strip = live(stop_);
      strip.front.clear();
      strip.outflow = Edge<float>(graph_, 0, kRing);
      strip.next_step = std::max(diagonal - kRound - kHeight - strip.strip.first_row, strip.strip.first_step);
    }
  }

  void advance_to(int diagonal) {
    leader_ = kNothing<float>;
    for (int index = first_; index < stop_; ++index) {
      advance_strip(live(index),
                    index > first_     ? &live(index - 1)
                    : dropped_.empty() ? nullptr
                                       : &dropped_[0],
                    diagonal);
      leader_ = std::max(leader_, live(index).score);
    }
  }

  // Drops strips from both ends while they are more than `bits` behind, but none that holds a row to be kept.
  void drop(double bits, int first_kept_row, int last_kept_row) {
    const double least = leader_ - bits;
    while (stop_ - first_ > 1 && first_ < first_kept_row / kHeight && live(first_).score < least) {
      dropped_.clear();
      dropped_.push_back(std::move(strips_.front()));
      strips_.pop_front();
      ++first_;
    }
    while (stop_ - first_ > 1 && stop_ - 1 > last_kept_row / kHeight && live(stop_ - 1).score < least) --stop_;
  }

 private:
  LiveStrip& live(int index) { return strips_[index - first_]; }

  void add_strip() {
    const Strip<float> strip(lattice_.band, stop_ * kHeight, kRows);
    strips_.push_back({strip, profiles_of(columns_), {graph_, kRows}, {graph_, 0, 0}});
    for (Profile<float>& profile : strips_.back().profiles) profile.lay_out(strip, lattice_.band.n);
  }

  const float* inflow_from(const LiveStrip* above, int step) const {
    const int sent_at = step + kLanes<float> - 1;
    const bool was_sent = above != nullptr && sent_at < above->next_step;
    return was_sent ? above->outflow.entry_or_zeros(sent_at % kRing) : no_inflow_.entry_or_zeros(0);
  }

  // Until its first lane has passed `diagonal`. Each further lane passes it kRows - 1 steps sooner.
  void advance_strip(LiveStrip& live, const LiveStrip* above, int diagonal) {
    const Strip<float>& strip = live.strip;
    const int last_step = diagonal - strip.first_row;
    live.score = kNothing<float>;
    for (; live.next_step <= last_step && live.next_step < strip.stop_step; ++live.next_step) {
      const int step = live.next_step;
      const float* inflow = inflow_from(above, step);
      if (has_plain_states_ && step + strip.first_row > 0) {
        three_states_.forward_step<Sum, false>(live.profiles[kMatch], strip, step, inflow, live.front, cells_);
      } else {
        forward_step<kRows, Sum>(graph_, live.profiles, strip, step, inflow, live.front, cells_);
      }
      live.front.send(strip, live.outflow.entry(step % kRing));
      const int lane = (last_step - step) / (kRows - 1);
      if (lane < kLanes<float> && lane * (kRows - 1) == last_step - step) {
        live.score = std::max(live.score, magnitude<float>(live.front.largest, live.front.exponent)[lane]);
      }
    }
  }

  const Lattice& lattice_;
  const bool has_plain_states_;
  const ThreeStates<float> three_states_;
  const Graph<float> graph_;
  const std::vector<Columns<float>> columns_;
  std::vector<Vector<float>> memory_;
  ForwardCells<float> cells_{};
  const Edge<float> no_inflow_;
  std::deque<LiveStrip> strips_;    // from the first live one; those beyond the last are kept to be used again
  std::vector<LiveStrip> dropped_;  // the one above the first, whose last outflow is still to be read
  int first_ = 0;
  int stop_ = 0;
  int32_t leader_ = 0;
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
    const int last_diagonal = (round + 1) * kRound - 1;
    follower.reach(std::max(follower.bottom_row() + kRound, guide_bottoms[round]), last_diagonal);
    follower.advance_to(last_diagonal);
    tops[round] = follower.top_row();
    visited += (follower.bottom_row() + 1.0 - follower.top_row()) * kRound;
    follower.drop(bits, guide_tops[round], guide_bottoms[round]);
    bottoms[round] = follower.bottom_row();
  }
  cells.set(0, visited);
}

}  // namespace jaxalign
