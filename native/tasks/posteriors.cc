// The posteriors of cells in three forms: all of them, those above a threshold, and where those lie in each row.
#include <vector>

#include "tasks/cells.h"
#include "tasks/sparse_outputs.h"

namespace jaxalign {
namespace {

// So far below a threshold, all that is left out cannot change which cells pass it, nor their first digits.
constexpr double kBelowThreshold = 0x1p-16;

class SparseCells final : public CellSink {
 public:
  explicit SparseCells(double threshold) : threshold_(threshold) {}

  void reset() override { entries.clear(); }

  void add(int first_row, int column, const double* posteriors, int count) override {
    for (int r = 0; r < count; ++r) {
      if (posteriors[r] > threshold_) entries.push_back({first_row + r, column, posteriors[r]});
    }
  }

  std::vector<SparseCell> entries;

 private:
  double threshold_;
};

class Extent final : public CellSink {
 public:
  Extent(const Ints& firsts, const Ints& lasts, double threshold)
      : firsts_(firsts), lasts_(lasts), threshold_(threshold) {}

  void reset() override {
    firsts_.fill(std::numeric_limits<int32_t>::max());
    lasts_.fill(-1);
  }

  void add(int first_row, int column, const double* posteriors, int count) override {
    for (int r = 0; r < count; ++r) {
      if (!(posteriors[r] > threshold_)) continue;
      firsts_[first_row + r] = std::min(firsts_[first_row + r], column);
      lasts_[first_row + r] = std::max(lasts_[first_row + r], column);
    }
  }

 private:
  const Ints firsts_;
  const Ints lasts_;
  const double threshold_;
};

PosteriorRequest request_above(double threshold, CellSink& sink) {
  PosteriorRequest request;
  request.sink = &sink;
  request.threshold = threshold;
  request.negligible = std::min(threshold, 1.0) * kBelowThreshold;
  return request;
}

}  // namespace

void posteriors(Arrays& operands, Arrays& results) {
  Lattice lattice = read_lattice(operands);
  const Reals log_total = results.reals({});
  PosteriorRequest request;
  request.negligible = rounding_error(lattice);
  request.wants_residues = true;
  request.x_states = results.reals({lattice.band.width_x, lattice.states});
  request.y_states = results.reals({lattice.band.width_y, lattice.states});
  const Reals cells = results.reals({kAny, kGroupRows});

  // With no slots at all, only the residues' posteriors are wanted.
  const Slots slots(lattice.band, lattice.band.width_y + 1);
  DenseCells sink(slots, cells);
  if (cells.rows > 0) {
    request.sink = &sink;
    lattice.is_valid &= slots.count() <= cells.rows;
  }
  log_total.set(0, sweep_posteriors(lattice, request));
  if (std::isnan(log_total[0])) {
    for (const Reals& array : {request.x_states, request.y_states, cells}) array.fill(kNaN);
  }
}

void sparse_matches(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const double threshold = read_threshold(operands);
  const SparseOutputs outputs(results);
  SparseCells sink(threshold);
  const double log_total = sweep_posteriors(lattice, request_above(threshold, sink));
  outputs.write(log_total, sink.entries);
}

void extent(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const double threshold = read_threshold(operands);
  const Reals log_total = results.reals({});
  const Ints firsts = results.ints({lattice.band.width_x + 1});
  const Ints lasts = results.ints({lattice.band.width_x + 1});

  Extent sink(firsts, lasts, threshold);
  PosteriorRequest request = request_above(threshold, sink);
  request.sums_all_states = true;
  log_total.set(0, sweep_posteriors(lattice, request));
}

}  // namespace jaxalign
