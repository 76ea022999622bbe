// The derivative of the log total by the arrays of one state's emission.
#pragma once

#include <vector>

#include "sweep/backward.h"

namespace jaxalign {

template <class Real>
class EmissionPartials {
 public:
  using V = Vector<Real>;

  EmissionPartials(const Forward<Real, Sum>& forward, int own_state)
      : state(own_state),
        profile_(forward.profiles[state]),
        columns_(forward.columns[state]),
        emission_(columns_.emission),
        band_(forward.lattice.band),
        is_table_(emission_.kind == Kind::kTable),
        rank_(emission_.x_vectors.columns),
        by_profile_((is_table_ ? columns_.table_width : rank_) * forward.strips[0].rows),
        by_component_(columns_.components.size()) {
    first.resize(is_table_ ? emission_.table.size() : emission_.x_vectors.size());
  }

  JAXALIGN_INLINE void add_step(const Meeting<Real>& meeting) {
    const int rows = meeting.strip.rows;
    const V* arriving = meeting.forward.arriving[state];
    const V* finishing = meeting.backward.value[state];
    const V scale = meeting.scale;
    const auto by_cell = [=](int r) { return arriving[r] * scale * finishing[r]; };
    if (is_table_) return add_to_table(by_cell, rows, meeting.step);
    V by_cells[kMostRows];
    for (int r = 0; r < rows; ++r) by_cells[r] = by_cell(r);
    add_to_vectors(by_cells, rows, meeting.step);
  }

  void finish_strip(const Strip<Real>& strip) {
    const Real* by_symbol = reinterpret_cast<const Real*>(by_profile_.data());
    const int stop_row = std::min(strip.first_row + strip.height(), band_.n + 1);
    for (int row = std::max(strip.first_row, emission_.x_lag()); row < stop_row; ++row) {
      const int offset = row - strip.first_row;
      const int64_t position = row - emission_.x_lag();
      if (is_table_) {
        double* sums = first.data() + emission_.x_symbols[position] * emission_.table.columns;
        for (size_t symbol = 1; symbol < columns_.original.size(); ++symbol) {
          sums[columns_.original[symbol]] += by_symbol[symbol * strip.height() + offset];
        }
      } else {
        for (int64_t k = 0; k < rank_; ++k) {
          first[position * rank_ + k] = by_profile_[k * strip.rows + offset % strip.rows][offset / strip.rows];
        }
      }
    }
    std::fill(by_profile_.begin(), by_profile_.end(), V{});
  }

  // By the vectors of y.
  std::vector<double> second() const {
    std::vector<double> sums(emission_.y_vectors.size());
    for (int column = emission_.y_lag(); column <= band_.m; ++column) {
      for (int64_t k = 0; k < rank_; ++k) {
        sums[(column - emission_.y_lag()) * rank_ + k] =
            by_component_[k * columns_.count() + columns_.place_of(column)];
      }
    }
    return sums;
  }

  const int state;
  std::vector<double> first;  // by the table, or by the vectors of x

 private:
  template <class ByCell>
  JAXALIGN_INLINE void add_to_table(ByCell by_cell, int rows, int step) {
    Real* lanes[kLanes<Real>];
    profile_.lookup().find_lanes(step, reinterpret_cast<Real*>(by_profile_.data()), lanes);
    if (rows == 1) {
      for (int lane = 0; lane < kLanes<Real>; ++lane) *lanes[lane] += by_cell(0)[lane];
      return;
    }
    for (int first_row = 0; first_row < rows; first_row += kRun<Real>) {
      V run[kRun<Real>];
      for (int k = 0; k < kRun<Real>; ++k) run[k] = by_cell(first_row + k);
      add_to_runs<Real>(lanes, first_row, run);
    }
  }

  void add_to_vectors(const V* by_cell, int rows, int step) {
    for (int64_t k = 0; k < rank_; ++k) {
      const size_t place = k * columns_.count() + columns_.place_of(step);
      const V y = load<V>(columns_.components.data() + place);
      V by_y{};
      for (int r = 0; r < rows; ++r) {
        by_profile_[k * rows + r] += by_cell[r] * y;
        by_y += by_cell[r] * profile_.numbers[k * rows + r];
      }
      store(by_component_.data() + place, load<V>(by_component_.data() + place) + by_y);
    }
  }

  const Profile<Real>& profile_;
  const Columns<Real>& columns_;
  const Emission& emission_;
  const Band& band_;
  const bool is_table_;
  const int64_t rank_;
  std::vector<V> by_profile_;       // laid out as the profile's numbers are
  std::vector<Real> by_component_;  // laid out as the columns' components are
};

}  // namespace jaxalign
