// Forward and Backward, for the tasks that read the posterior of each cell.
#pragma once

#include <vector>

#include "sweep/lattice.h"

namespace jaxalign {

// Takes the posteriors of a few cells of a column at a time, in no fixed order. Negligible ones may be left out.
class CellSink {
 public:
  virtual ~CellSink() = default;
  // Called before each attempt at the pair.
  virtual void reset() = 0;
  virtual void add(int first_row, int column, const double* posteriors, int count) = 0;
};

struct PosteriorRequest {
  CellSink* sink = nullptr;
  double threshold = 0;   // the sink needs no posterior at or below this
  double negligible = 0;  // see run_backward

  // If wanted, each row's first and last cell above the threshold. A cell's posterior is then that of any column
  // ending there, and not only of a match.
  bool wants_extent = false;
  Ints firsts;
  Ints lasts;

  // If wanted, for each residue and state, the probability that the residue is in a column of that state.
  bool wants_residues = false;
  Reals x_states;
  Reals y_states;
};

// Returns the log total. Unless that is finite, all posteriors are zero.
double sweep_posteriors(const Lattice& lattice, const PosteriorRequest& request);

}  // namespace jaxalign
