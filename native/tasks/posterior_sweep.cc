#include "tasks/posterior_sweep.h"

#include "sweep/backward.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

// The extent of a row that has no cell above the threshold.
constexpr int32_t kNoFirst = std::numeric_limits<int32_t>::max();
constexpr int32_t kNoLast = -1;

template <class Real>
class Posteriors final : public Collector<Real> {
 public:
  using V = Vector<Real>;
  using I = Integers<Real>;

  Posteriors(const Lattice& lattice, const PosteriorRequest& request)
      : lattice_(lattice),
        request_(request),
        threshold_(static_cast<Real>(std::min(request.threshold, 2.0))),
        places_(request.wants_residues ? place_of(-kLanes<Real>) : 0),
        by_row_(lattice.states * kMostRows),
        by_column_(lattice.states * places_),
        firsts_(kMostRows, broadcast<I>(kNoFirst)),
        lasts_(kMostRows, broadcast<I>(kNoLast)) {}

  void add_step(const Meeting<Real>& meeting) override {
    const int rows = meeting.strip.rows;
    const V scale = meeting.scale;
    V by_cell[kMostRows];
    V largest{};
    bool is_first = true;
    for (int state = 0; state < lattice_.states; ++state) {
      const bool is_summed = request_.wants_extent || lattice_.move(state) == kMatch;
      const V* reached = meeting.forward.value[state];
      const V* finishing = meeting.backward.value[state];
      if (request_.wants_residues) {
        V* by_row = by_row_.data() + state * kMostRows;
        V by_lane{};
        for (int r = 0; r < rows; ++r) {
          const V posterior = reached[r] * scale * finishing[r];
          by_row[r] += posterior;
          by_lane += posterior;
        }
        Real* by_column = by_column_.data() + state * places_ + place_of(meeting.step);
        store(by_column, load<V>(by_column) + by_lane);
      }
      for (int r = 0; is_summed && r < rows; ++r) {
        by_cell[r] = reached[r] * scale * finishing[r] + (is_first ? V{} : by_cell[r]);
        largest = larger(largest, by_cell[r]);
      }
      is_first &= !is_summed;
    }

    const I is_inside = (meeting.strip.firsts <= meeting.step) & (meeting.strip.stops > meeting.step);
    const I is_wanted = meeting.matters & is_inside & (largest > threshold_);
    if (request_.wants_extent) widen_extent(meeting, by_cell, is_wanted);
    if (request_.sink == nullptr || !any(is_wanted)) return;
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      if (is_wanted[lane]) hand_over(meeting, by_cell, lane);
    }
  }

  void write_columns() const {
    for (int state = 0; request_.wants_residues && state < lattice_.states; ++state) {
      for (int column = 1; lattice_.move(state) != kDelete && column <= lattice_.band.m; ++column) {
        const Real posterior = by_column_[state * places_ + place_of(column)];
        request_.y_states.set(int64_t{column - 1} * lattice_.states + state, posterior);
      }
    }
  }

  void finish_strip(const Strip<Real>& strip) override {
    if (request_.wants_extent) write_extent(strip);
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
  // Columns are kept last to first, so that the lanes of a step lie side by side.
  size_t place_of(int column) const { return lattice_.band.m + kLanes<Real> + 1 - column; }

  void widen_extent(const Meeting<Real>& meeting, const V* by_cell, I is_wanted) {
    const I column = meeting.step - lane_numbers<I>();
    for (int r = 0; r < meeting.strip.rows; ++r) {
      const I is_above = is_wanted & (by_cell[r] > threshold_);
      firsts_[r] = is_above ? smaller(firsts_[r], column) : firsts_[r];
      lasts_[r] = is_above ? larger(lasts_[r], column) : lasts_[r];
    }
  }

  void write_extent(const Strip<Real>& strip) {
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      for (int r = 0; r < strip.rows && strip.row_of(lane, r) <= lattice_.band.n; ++r) {
        request_.firsts[strip.row_of(lane, r)] = static_cast<int32_t>(firsts_[r][lane]);
        request_.lasts[strip.row_of(lane, r)] = static_cast<int32_t>(lasts_[r][lane]);
      }
    }
    std::fill(firsts_.begin(), firsts_.end(), broadcast<I>(kNoFirst));
    std::fill(lasts_.begin(), lasts_.end(), broadcast<I>(kNoLast));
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
  const Real threshold_;
  const size_t places_;
  std::vector<V> by_row_;
  std::vector<Real> by_column_;
  std::vector<I> firsts_;  // for each row of a lane
  std::vector<I> lasts_;
};

void reset(const PosteriorRequest& request) {
  if (request.sink != nullptr) request.sink->reset();
  if (request.wants_extent) {
    request.firsts.fill(kNoFirst);
    request.lasts.fill(kNoLast);
  }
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
    if (std::isfinite(log_total) && !run_backward(forward, request.negligible, collector)) {
      reset(request);
      return false;
    }
    collector.write_columns();
    return true;
  });
  return is_in_range ? log_total : kNaN;
}

}  // namespace jaxalign
