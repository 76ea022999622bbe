// The cells of a pair's matrix that are visited. Row i follows the first i residues of x, and column j those of y.
#pragma once

#include <cstdint>

#include "call/arrays.h"

namespace jaxalign {

// A band gives one range of columns to each group of this many rows, as in jaxalign/dp/_band.py.
constexpr int kGroupRows = 16;

struct Band {
  int width_x = 0;  // the padded lengths
  int width_y = 0;
  int n = 0;  // the real ones
  int m = 0;
  Ints firsts;  // both empty for the whole matrix
  Ints stops;
  bool is_valid = false;  // the lengths fit the widths, and the ranges lead from the origin to the last cell

  bool is_whole() const { return firsts.size() == 0; }
  int groups() const { return n / kGroupRows + 1; }
  int first(int group) const { return is_whole() ? 0 : firsts[group]; }
  int stop(int group) const { return is_whole() ? m + 1 : stops[group]; }
};

Band read_band(Arrays& operands);

}  // namespace jaxalign
