#include "sweep/band.h"

namespace jaxalign {
namespace {

// So that a row and a column can be added in 32 bits, with room for what hangs over the matrix.
constexpr int kWidest = 1 << 29;

bool leads_through_the_matrix(const Band& band) {
  if (band.first(0) != 0 || band.stop(band.groups() - 1) != band.m + 1) return false;
  for (int group = 0; group < band.groups(); ++group) {
    if (band.first(group) >= band.stop(group)) return false;
    if (group > 0 && (band.first(group) < band.first(group - 1) || band.stop(group) < band.stop(group - 1))) {
      return false;
    }
  }
  return true;
}

}  // namespace

Band read_band(Arrays& operands) {
  Band band;
  const Ints widths = operands.ints({2});
  band.width_x = widths[0];
  band.width_y = widths[1];
  require(widths[0] >= 0 && widths[0] <= kWidest && widths[1] >= 0 && widths[1] <= kWidest, "a width is out of range");
  band.n = operands.ints({})[0];
  band.m = operands.ints({})[0];
  band.firsts = operands.ints({kAny});
  band.stops = operands.ints({band.firsts.size()});
  require(band.is_whole() || band.firsts.size() == band.width_x / kGroupRows + 1, "a band has the wrong shape");
  const Ints found_for = operands.ints({band.is_whole() ? 0 : 2});

  band.is_valid = band.n >= 0 && band.n <= band.width_x && band.m >= 0 && band.m <= band.width_y;
  if (band.is_valid && !band.is_whole()) {
    band.is_valid = found_for[0] == band.n && found_for[1] == band.m && leads_through_the_matrix(band);
  }
  return band;
}

}  // namespace jaxalign
