// A number for each cell of a band, as jaxalign/dp/_band.py lays them out: each column of each group of rows has a
// slot, which holds the group's rows.
#pragma once

#include <vector>

#include "sweep/band.h"
#include "tasks/posterior_sweep.h"

namespace jaxalign {

class Slots {
 public:
  // Without a band, each group has a slot for each of `columns`, which is at least m + 1.
  Slots(const Band& band, int columns) {
    for (int group = 0; band.is_valid && group < band.groups(); ++group) {
      offsets_.push_back(count_ - band.first(group));
      count_ += band.is_whole() ? columns : band.stop(group) - band.first(group);
    }
  }

  int64_t count() const { return count_; }
  int64_t index_of(int row, int column) const {
    return (offsets_[row / kGroupRows] + column) * kGroupRows + row % kGroupRows;
  }

 private:
  std::vector<int64_t> offsets_;
  int64_t count_ = 0;
};

class DenseCells final : public CellSink {
 public:
  DenseCells(const Slots& slots, const Reals& cells) : slots_(slots), cells_(cells) {}

  void reset() override { cells_.fill(0); }

  void add(int first_row, int column, const double* posteriors, int count) override {
    for (int done = 0; done < count;) {
      const int in_slot = std::min(count - done, kGroupRows - (first_row + done) % kGroupRows);
      const int64_t index = slots_.index_of(first_row + done, column);
      if (cells_.is_double) {
        std::copy_n(posteriors + done, in_slot, static_cast<double*>(cells_.data) + index);
      } else {
        std::copy_n(posteriors + done, in_slot, static_cast<float*>(cells_.data) + index);
      }
      done += in_slot;
    }
  }

 private:
  const Slots& slots_;
  const Reals cells_;
};

}  // namespace jaxalign
