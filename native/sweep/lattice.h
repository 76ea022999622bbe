// A weighted pair HMM laid over two sequences, as jaxalign.dp.Lattice describes it.
#pragma once

#include <vector>

#include "call/arrays.h"
#include "sweep/band.h"

namespace jaxalign {

enum Move : int32_t { kMatch, kInsert, kDelete };

enum class Kind : int32_t { kOnes, kTable, kVectors };

struct Emission {
  Kind kind = Kind::kOnes;
  Move move = kMatch;
  Reals table;
  double table_factor = 1;  // multiplies each weight
  Ints x_symbols;
  Ints y_symbols;
  Reals x_vectors;
  Reals y_vectors;

  // Row i has entry i - x_lag() of x: a residue ends its row, but the link that holds a gap is the row itself.
  int x_lag() const { return move == kInsert ? 0 : 1; }
  int y_lag() const { return move == kDelete ? 0 : 1; }
};

struct Lattice {
  Band band;
  int states = 0;
  Ints links;
  Reals start;
  Reals transitions;
  Reals end;
  Reals empty;
  std::vector<Emission> emissions;
  bool is_double = false;
  bool has_free_matches = false;  // see free_matches.h
  bool is_valid = false;          // otherwise every result is NaN, and no path has a column

  Move move(int state) const { return emissions[state].move; }
  bool is_linked(int from, int to) const { return links[from * states + to] != 0; }
  double transition(int from, int to) const { return is_linked(from, to) ? transitions[from * states + to] : 0; }
  bool has_no_columns() const { return band.n == 0 && band.m == 0; }
};

Lattice read_lattice(Arrays& operands);

}  // namespace jaxalign
