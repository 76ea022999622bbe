// Expected-accuracy decoding: of a lattice, whose posteriors then never leave the kernel, or of given scores.
#include "call/large_arrays.h"
#include "tasks/matching.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

// Beyond this many cells, posteriors are kept in float32 whatever the lattice's precision.
constexpr int64_t kMostCellsInFloat64 = 1 << 24;

// For each row or column, `weight` times the probability that its residue is in a gap.
std::vector<double> gap_scores(const Lattice& lattice, const Reals& by_state, int length, Move gap, double weight) {
  std::vector<double> scores(length + 1);
  for (int state = 0; state < lattice.states; ++state) {
    if (lattice.move(state) != gap) continue;
    for (int64_t k = 0; k < length; ++k) scores[k + 1] += weight * by_state[k * lattice.states + state];
  }
  return scores;
}

std::vector<double> from_one(const Reals& by_residue, int length) {
  std::vector<double> scores(length + 1);
  for (int k = 0; k < length; ++k) scores[k + 1] = by_residue[k];
  return scores;
}

}  // namespace

void decode(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const Band& band = lattice.band;
  const double gap_weight = operands.reals({})[0];
  const Reals log_total = results.reals({});
  PosteriorRequest request;
  request.negligible = rounding_error(lattice);
  request.wants_residues = true;
  request.x_states = results.reals({band.width_x, lattice.states});
  request.y_states = results.reals({band.width_y, lattice.states});
  const Ints moves = results.ints({band.width_x + band.width_y});
  const Reals matched = results.reals({band.width_x});

  const Slots slots(band, band.is_valid ? band.m + 1 : 0);
  Reals cells;
  cells.rows = slots.count();
  cells.columns = kGroupRows;
  cells.is_double = lattice.is_double && cells.size() <= kMostCellsInFloat64;
  const auto memory = large_array<char>(cells.size() * (cells.is_double ? sizeof(double) : sizeof(float)));
  cells.data = memory.get();
  DenseCells sink(slots, cells);
  request.sink = &sink;
  log_total.set(0, sweep_posteriors(lattice, request));

  moves.fill(-1);
  matched.fill(0);
  if (std::isnan(log_total[0])) {
    for (const Reals& array : {request.x_states, request.y_states, matched}) array.fill(kNaN);
  }
  if (!std::isfinite(log_total[0])) return;
  const Scores scores = {slots, cells, gap_scores(lattice, request.x_states, band.n, kDelete, gap_weight),
                         gap_scores(lattice, request.y_states, band.m, kInsert, gap_weight)};
  find_best_matching(band, scores, moves);
  int row = 0;
  int column = 0;
  for (int64_t k = 0; k < moves.size() && moves[k] >= 0; ++k) {
    row += moves[k] != kInsert;
    column += moves[k] != kDelete;
    if (moves[k] == kMatch) matched.set(row - 1, cells[slots.index_of(row, column)]);
  }
}

void best_matching(Arrays& operands, Arrays& results) {
  const Band band = read_band(operands);
  const Reals cells = operands.reals({kAny, kGroupRows});
  const Reals x_gaps = operands.reals({band.width_x});
  const Reals y_gaps = operands.reals({band.width_y});
  const Reals sum = results.reals({});
  const Ints moves = results.ints({band.width_x + band.width_y});

  const Slots slots(band, band.width_y + 1);
  if (!band.is_valid || slots.count() > cells.rows) {
    moves.fill(-1);
    return sum.set(0, kNaN);
  }
  sum.set(0, find_best_matching(band, {slots, cells, from_one(x_gaps, band.n), from_one(y_gaps, band.m)}, moves));
}

}  // namespace jaxalign
