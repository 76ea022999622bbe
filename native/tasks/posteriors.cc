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

PosteriorRequest request_above(double threshold) {
  PosteriorRequest request;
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
  PosteriorRequest request = request_above(threshold);
  request.sink = &sink;
  const double log_total = sweep_posteriors(lattice, request);
  outputs.write(log_total, sink.entries);
}

void extent(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const double threshold = read_threshold(operands);
  const Reals log_total = results.reals({});
  PosteriorRequest request = request_above(threshold);
  request.wants_extent = true;
  request.firsts = results.ints({lattice.band.width_x + 1});
  request.lasts = results.ints({lattice.band.width_x + 1});
  log_total.set(0, sweep_posteriors(lattice, request));
}

}  // namespace jaxalign
