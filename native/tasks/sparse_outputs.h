// The results of the task `sparse_matches`, for one pair.
#pragma once

#include <vector>

#include "tasks/tasks.h"

namespace jaxalign {

inline double read_threshold(Arrays& operands) {
  const double threshold = operands.reals({})[0];
  return threshold > 0 ? threshold : 0;
}

struct SparseCell {
  int row;
  int column;
  double posterior;
};

class SparseOutputs {
 public:
  explicit SparseOutputs(Arrays& results)
      : log_total_(results.reals({})),
        count_(results.ints({})),
        x_positions_(results.ints({kAny})),
        y_positions_(results.ints({x_positions_.size()})),
        probabilities_(results.reals({x_positions_.size()})) {}

  // The cells may be in any order.
  void write(double log_total, const std::vector<SparseCell>& cells) const {
    log_total_.set(0, log_total);
    count_[0] = static_cast<int32_t>(std::min<size_t>(cells.size(), std::numeric_limits<int32_t>::max()));
    x_positions_.fill(-1);
    y_positions_.fill(-1);
    probabilities_.fill(0);
    const std::vector<SparseCell> ordered = in_order(cells);
    for (int64_t k = 0; k < std::min<int64_t>(count_[0], x_positions_.size()); ++k) {
      x_positions_[k] = ordered[k].row - 1;
      y_positions_[k] = ordered[k].column - 1;
      probabilities_.set(k, ordered[k].posterior);
    }
  }

 private:
  // A row has only a few cells, so they are dealt out to the rows, and each row is sorted by itself.
  static std::vector<SparseCell> in_order(const std::vector<SparseCell>& cells) {
    int last_row = 0;
    for (const SparseCell& cell : cells) last_row = std::max(last_row, cell.row);
    std::vector<size_t> starts(last_row + 2);
    for (const SparseCell& cell : cells) ++starts[cell.row];
    for (int row = 0; row <= last_row; ++row) starts[row + 1] += starts[row];
    std::vector<SparseCell> ordered(cells.size());
    for (const SparseCell& cell : cells) ordered[--starts[cell.row]] = cell;
    for (int row = 0; row <= last_row; ++row) {
      std::sort(ordered.begin() + starts[row], ordered.begin() + starts[row + 1],
                [](const SparseCell& a, const SparseCell& b) { return a.column < b.column; });
    }
    return ordered;
  }

  const Reals log_total_;
  const Ints count_;
  const Ints x_positions_;
  const Ints y_positions_;
  const Reals probabilities_;
};

}  // namespace jaxalign
