#include "tasks/posterior_sweep.h"

#include "sweep/backward.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

template <class Real>
class Posteriors final : public Collector<Real> {
 public:
  using V = Vector<Real>;

  Posteriors(const Lattice& lattice, const PosteriorRequest& request)
      : lattice_(lattice), request_(request), by_row_(lattice.states * kMostRows), by_lane_(lattice.states) {}

  void add_step(const Meeting<Real>& meeting) override {
    const int rows = meeting.strip.rows;
    V by_cell[kMostRows];
    std::fill_n(by_cell, rows, V{});
    for (int state = 0; state < lattice_.states; ++state) {
      const bool is_summed = request_.sums_all_states || lattice_.move(state) == kMatch;
      if (!is_summed && !request_.wants_residues) continue;
      const V* reached = meeting.forward.value[state];
      const V* finishing = meeting.backward.value[state];
      V* by_row = by_row_.data() + state * kMostRows;
      V by_lane{};
      for (int r = 0; r < rows; ++r) {
        const V posterior = reached[r] * meeting.scale * finishing[r];
        by_row[r] += posterior;
        by_lane += posterior;
        if (is_summed) by_cell[r] += posterior;
      }
      by_lane_[state] = by_lane;
    }

    V largest{};
    for (int r = 0; r < rows; ++r) largest = larger(largest, by_cell[r]);
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      const bool is_inside = meeting.strip.firsts[lane] <= meeting.step && meeting.step < meeting.strip.stops[lane];
      if (!meeting.matters[lane] || !is_inside) continue;
      if (request_.wants_residues) add_to_column(meeting.step - lane, lane);
      if (request_.sink != nullptr && largest[lane] > request_.threshold) hand_over(meeting, by_cell, lane);
    }
  }

  void finish_strip(const Strip<Real>& strip) override {
    if (request_.wants_residues) {
      const int stop_row = std::min(strip.first_row + strip.height(), lattice_.band.n + 1);
      for (int row = std::max(strip.first_row, 1); row < stop_row; ++row) {
        const int lane = (row - strip.first_row) / strip.rows;
        const int r = (row - strip.first_row) % strip.rows;
        for (int state = 0; state < lattice_.states; ++state) {
          if (lattice_.move(state) == kInsert) continue;
          request_.x_states.set(int64_t{row - 1} * lattice_.states + state, by_row_[state * kMostRows + r][lane]);
        }
      }
    }
    std::fill(by_row_.begin(), by_row_.end(), V{});
  }

 private:
  void add_to_column(int column, int lane) const {
    if (column == 0) return;
    for (int state = 0; state < lattice_.states; ++state) {
      if (lattice_.move(state) == kDelete) continue;
      request_.y_states.add(int64_t{column - 1} * lattice_.states + state, by_lane_[state][lane]);
    }
  }

  void hand_over(const Meeting<Real>& meeting, const V* by_cell, int lane) const {
    const int first_row = meeting.strip.row_of(lane, 0);
    const int count = std::min(meeting.strip.rows, lattice_.band.n + 1 - first_row);
    double posteriors[kMostRows];
    for (int r = 0; r < count; ++r) posteriors[r] = by_cell[r][lane];
    request_.sink->add(first_row, meeting.step - lane, posteriors, count);
  }

  const Lattice& lattice_;
  const PosteriorRequest& request_;
  std::vector<V> by_row_;
  std::vector<V> by_lane_;
};

void reset(const PosteriorRequest& request) {
  if (request.sink != nullptr) request.sink->reset();
  if (request.wants_residues) {
    request.x_states.fill(0);
    request.y_states.fill(0);
  }
}

}  // namespace

double sweep_posteriors(const Lattice& lattice, const PosteriorRequest& request) {
  reset(request);
  if (!needs_a_sweep(lattice)) return log_total_without_sweep(lattice);
  double log_total = kNaN;
  const bool is_in_range = with_enough_range(lattice, [&](auto zero, Exponents exponents) {
    using Real = decltype(zero);
    Forward<Real, Sum> forward(lattice, exponents, Keep::kCheckpoints);
    if (!forward.run()) return false;
    log_total = forward.log_total();
    Posteriors<Real> collector(lattice, request);
    if (!std::isfinite(log_total) || run_backward(forward, request.negligible, collector)) return true;
    reset(request);
    return false;
  });
  return is_in_range ? log_total : kNaN;
}

}  // namespace jaxalign
