// The alignment whose matches have the largest sum of scores. With posteriors for scores, it is the most accurate.
#pragma once

#include <vector>

#include "tasks/cells.h"

namespace jaxalign {

struct Scores {
  const Slots& slots;
  Reals cells;
  // What each residue would earn in a gap, which a match forgoes. By row and by column, so entry 0 is unused.
  std::vector<double> x_gaps;
  std::vector<double> y_gaps;
};

// Writes the moves, padded with -1, and returns their sum. Of equally good moves, going back from the last cell, a
// match is taken before an insertion, and that before a deletion. With no path through the band there are no moves.
double find_best_matching(const Band& band, const Scores& scores, const Ints& moves);

}  // namespace jaxalign
