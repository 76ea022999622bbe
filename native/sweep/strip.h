// The geometry of a sweep.
//
// The matrix is cut into strips of rows. Each lane of a vector owns a run of a strip's rows, and stays one column
// behind the lane above it: at step s, lane l computes column s - l. What a lane needs from above was therefore
// finished in the step before, and arrives by shifting a vector.
#pragma once

#include <algorithm>
#include <vector>

#include "sweep/band.h"
#include "sweep/simd.h"

namespace jaxalign {

constexpr int kMostRows = 24;  // of a lane
constexpr int kRowsAtOnce = 8;

template <class Real>
struct Strip {
  Strip(const Band& band, int top_row, int rows_of_a_lane) : first_row(top_row), rows(rows_of_a_lane) {
    const int last_lane = std::min((band.n - first_row) / rows, kLanes<Real> - 1);
    for (int lane = 0; lane < kLanes<Real>; ++lane) {
      // Lanes below the matrix get a range that holds no step.
      const int group = row_of(lane, 0) / kGroupRows;
      firsts[lane] = lane <= last_lane ? band.first(group) + lane : -2;
      stops[lane] = lane <= last_lane ? band.stop(group) + lane : -2;
    }
    // A match can enter the band from one column outside it, at either side.
    first_step = std::max(static_cast<int>(firsts[0]) - 1, 0);
    stop_step = static_cast<int>(stops[last_lane]) + (row_of(kLanes<Real>, 0) <= band.n ? 1 : 0);
  }

  int row_of(int lane, int r) const { return first_row + lane * rows + r; }
  int height() const { return rows * kLanes<Real>; }

  Integers<Real> firsts{};  // for each lane, the steps at which it is inside the band
  Integers<Real> stops{};
  int first_row;
  int rows;
  int first_step;
  int stop_step;
};

// Strips with `most_rows` in a lane. The last has fewer if those will do, in multiples of `unit`.
template <class Real>
std::vector<Strip<Real>> cut_into_strips(const Band& band, int most_rows, int unit) {
  std::vector<Strip<Real>> strips;
  for (int first_row = 0; first_row <= band.n; first_row += strips.back().height()) {
    const int needed = (band.n - first_row) / (kLanes<Real> * unit) * unit + unit;
    strips.emplace_back(band, first_row, std::min(needed, most_rows));
  }
  return strips;
}

}  // namespace jaxalign
