// The best path, and random ones. All paths walk back together, so that no block is replayed twice.
#include <vector>

#include "sweep/forward.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

struct Walker {
  int row;
  int column;
  int following;  // the state of the column after this cell, or the number of states at the end
  int count = 0;
  int32_t* states;  // last to first
  int64_t first_uniform;

  bool is_done() const { return row == 0 && column == 0; }
};

template <class Real, class Semiring>
class Traceback {
 public:
  // Without `uniforms`, each walker takes the best state.
  Traceback(Forward<Real, Semiring>& forward, const Reals* uniforms)
      : forward_(forward), lattice_(forward.lattice), uniforms_(uniforms), weights_(lattice_.states) {
    for (int to = 0; to <= lattice_.states; ++to) {
      for (int from = 0; from < lattice_.states; ++from) {
        onward_.push_back(to < lattice_.states ? lattice_.transition(from, to) : lattice_.end[from]);
      }
    }
  }

  void run(std::vector<Walker>& walkers) {
    for (size_t strip = forward_.strips.size(); strip-- > 0;) {
      for (int block = forward_.blocks_of(strip) - 1; block >= 0; --block) {
        const int first_step = forward_.first_step_of(strip, block);
        const int stop_step = forward_.stop_step_of(strip, block);
        bool is_replayed = false;
        for (Walker& walker : walkers) {
          if (!is_within(walker, forward_.strips[strip], first_step, stop_step)) continue;
          if (!is_replayed) forward_.replay(strip, block);
          is_replayed = true;
          walk(walker, forward_.strips[strip], first_step, stop_step);
        }
      }
    }
  }

 private:
  static bool is_within(const Walker& walker, const Strip<Real>& strip, int first_step, int stop_step) {
    const int offset = walker.row - strip.first_row;
    if (walker.is_done() || walker.column < 0 || offset < 0 || offset >= strip.height()) return false;
    const int step = walker.column + offset / strip.rows;
    return step >= first_step && step < stop_step;
  }

  void walk(Walker& walker, const Strip<Real>& strip, int first_step, int stop_step) {
    while (is_within(walker, strip, first_step, stop_step)) {
      const int lane = (walker.row - strip.first_row) / strip.rows;
      const int r = (walker.row - strip.first_row) % strip.rows;
      const ForwardCells<Real>& cells = forward_.tape[walker.column + lane - first_step];
      const double* onward = onward_.data() + walker.following * lattice_.states;
      for (int state = 0; state < lattice_.states; ++state)
        weights_[state] = cells.value[state][r][lane] * onward[state];

      const int state = uniforms_ ? drawn((*uniforms_)[walker.first_uniform + walker.row + walker.column]) : best();
      walker.states[walker.count++] = walker.following = state;
      walker.row -= lattice_.move(state) != kInsert;
      walker.column -= lattice_.move(state) != kDelete;
    }
  }

  int best() const { return static_cast<int>(std::max_element(weights_.begin(), weights_.end()) - weights_.begin()); }

  // The last possible state before which the weights sum to no more than `uniform` of their total.
  int drawn(double uniform) const {
    double total = 0;
    for (const double weight : weights_) total += weight;
    int chosen = 0;
    double before = 0;
    for (int state = 0; state < lattice_.states; ++state) {
      if (weights_[state] > 0 && before <= uniform * total) chosen = state;
      before += weights_[state];
    }
    return chosen;
  }

  Forward<Real, Semiring>& forward_;
  const Lattice& lattice_;
  const Reals* uniforms_;
  std::vector<double> weights_;
  std::vector<double> onward_;  // by the following state, and then by this one
};

// Writes `count` paths of states, padded with -1, and returns the log total of the semiring.
template <class Semiring>
double trace_paths(const Lattice& lattice, int64_t count, const Reals* uniforms, const Ints& states) {
  states.fill(-1);
  if (!needs_a_sweep(lattice)) return log_total_without_sweep(lattice);
  const int64_t width = lattice.band.width_x + lattice.band.width_y;
  std::vector<Walker> walkers;
  double log_total = kNaN;
  with_enough_range(lattice, [&](auto zero, Exponents exponents) {
    Forward<decltype(zero), Semiring> forward(lattice, exponents, Keep::kCheckpoints);
    if (!forward.run()) return false;
    log_total = forward.log_total();
    if (!std::isfinite(log_total)) return true;
    for (int64_t k = 0; k < count; ++k) {
      walkers.push_back({lattice.band.n, lattice.band.m, lattice.states, 0, states.data + k * width, k * (width + 1)});
    }
    Traceback(forward, uniforms).run(walkers);
    return true;
  });
  for (const Walker& walker : walkers) {
    std::reverse(walker.states, walker.states + walker.count);
    // Only a uniform that is not one can lead a walker astray.
    if (!walker.is_done()) std::fill_n(walker.states, walker.count, -1);
  }
  return log_total;
}

}  // namespace

void best_path(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const Reals log_weight = results.reals({});
  const Ints states = results.ints({lattice.band.width_x + lattice.band.width_y});
  log_weight.set(0, trace_paths<Best>(lattice, 1, nullptr, states));
}

void sample_paths(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const int64_t width = lattice.band.width_x + lattice.band.width_y;
  const Reals uniforms = operands.reals({kAny, width + 1});
  const Reals log_total = results.reals({});
  const Ints states = results.ints({uniforms.rows, width});
  log_total.set(0, trace_paths<Sum>(lattice, uniforms.rows, &uniforms, states));
}

}  // namespace jaxalign
