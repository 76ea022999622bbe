#include "tasks/matching.h"

#include "call/interrupts.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

// For one slot, a bit for each row.
struct Choices {
  uint16_t matches;
  uint16_t deletes;
};

// Fills in the choices, and returns the best sum. `Score` is the type of the cells.
template <class Score>
double fill_choices(const Band& band, const Scores& scores, std::vector<Choices>& choices) {
  const Score* cells = static_cast<const Score*>(scores.cells.data);
  // The best sums in the last row of the group above. Entry j + 1 is for column j.
  std::vector<double> above(band.m + 2, -kInfinity);
  double best[kGroupRows + 1] = {};  // in the latest column, beginning with the row above
  for (int group = 0; group < band.groups(); ++group) {
    check_for_interrupt();
    const int first_row = group * kGroupRows;
    const int first = band.first(group);
    double x_gaps[kGroupRows] = {};
    std::copy_n(scores.x_gaps.begin() + first_row, std::min(kGroupRows, band.n + 1 - first_row), x_gaps);
    std::fill_n(best, kGroupRows + 1, -kInfinity);
    best[0] = above[first];
    above[first] = -kInfinity;

    for (int column = first; column < band.stop(group); ++column) {
      const int64_t index = scores.slots.index_of(first_row, column);
      const double y_gap = scores.y_gaps[column];
      double matching[kGroupRows];
      for (int r = 0; r < kGroupRows; ++r) matching[r] = best[r] + (cells[index + r] - x_gaps[r] - y_gap);
      if (group == 0 && column == 0) matching[0] = 0;

      double running = best[0] = above[column + 1];
      unsigned matches = 0;
      unsigned deletes = 0;
      for (int r = 0; r < kGroupRows; ++r) {
        const double inserting = best[r + 1];
        deletes |= unsigned{running > inserting} << r;
        running = std::max(running, std::max(inserting, matching[r]));
        matches |= unsigned{matching[r] >= running} << r;
        best[r + 1] = running;
      }
      choices[index / kGroupRows] = {static_cast<uint16_t>(matches), static_cast<uint16_t>(deletes)};
      above[column + 1] = running;
    }
  }
  return best[band.n % kGroupRows + 1];
}

}  // namespace

double find_best_matching(const Band& band, const Scores& scores, const Ints& moves) {
  std::vector<Choices> choices(scores.slots.count());
  const double sum =
      scores.cells.is_double ? fill_choices<double>(band, scores, choices) : fill_choices<float>(band, scores, choices);
  moves.fill(-1);
  if (!std::isfinite(sum)) return sum;

  int count = 0;
  for (int row = band.n, column = band.m; row > 0 || column > 0;) {
    const bool is_inside = row >= 0 && column >= band.first(row / kGroupRows) && column < band.stop(row / kGroupRows);
    if (!is_inside) {
      // Only scores that are not finite can lead here.
      moves.fill(-1);
      return kNaN;
    }
    const Choices choice = choices[scores.slots.index_of(row, column) / kGroupRows];
    const int bit = 1 << row % kGroupRows;
    const Move move = (choice.matches & bit) ? kMatch : (choice.deletes & bit) ? kDelete : kInsert;
    moves[count++] = move;
    row -= move != kInsert;
    column -= move != kDelete;
  }
  std::reverse(moves.data, moves.data + count);
  return sum;
}

}  // namespace jaxalign
