#include "trees/paths.h"

#include <cmath>

namespace jaxalign::trees {
namespace {

constexpr double kScalePower = 512;

bool has_residue(const Path& path, int gap) {
  return std::any_of(path.begin(), path.end(), [gap](int move) { return move == kMatch || move == gap; });
}

}  // namespace

Path path_in(const Ints& rows, int64_t row) {
  const int32_t* const first = rows.data + row * rows.columns;
  return Path(first, std::find_if(first, first + rows.columns, [](int32_t move) { return move < 0 || move >= kEdge; }));
}

Links::Links(const Path& path, bool is_above) : is_linked(path.size() + 2), passed(path.size() + 2) {
  const int own_gap = is_above ? kInsert : kDelete;
  char* const linked = is_linked.data();
  int32_t* const before = passed.data();
  int32_t next = 1, theirs = 0;
  for (const int move : path) {
    theirs += move != own_gap;
    linked[next] = move == kMatch;
    before[next] = theirs;
    next += move == kMatch || move == own_gap;
  }
  total = theirs;
  is_linked.resize(next);
  passed.resize(next);
}

Links Links::then(const Links& onward) const {
  Links both = *this;
  for (size_t k = 0; k < passed.size(); ++k) {
    both.is_linked[k] &= onward.is_linked[passed[k]];
    both.passed[k] = onward.passed[passed[k]];
  }
  both.total = onward.total;
  return both;
}

Missing missing_in(const Reals& rows, int64_t row) {
  const int64_t first = row * rows.columns;
  int64_t size = rows.columns;
  while (size > 0 && !(rows[first + size - 1] > 0)) --size;
  Missing missing{std::vector<double>(size)};
  for (int64_t place = 0; place < size; ++place) missing.weights[place] = rows[first + place];
  return missing;
}

Steps::Steps(const Path& path, const Missing& missing) {
  int before = kEdge;
  for (size_t column = 0, place = 0; column < path.size();) {
    const size_t first = column;
    const int move = path[first];
    while (column < path.size() && path[column] == move) ++column;
    if (move != kDelete) place += column - first;
    if (move == kDelete && missing.is_open(place)) {
      log_missing += std::log(missing.at(place));
      continue;
    }
    ++counts[before][move];
    counts[move][move] += static_cast<int32_t>(column - first - 1);
    before = move;
  }
  ++counts[before][kEdge];
}

double Branch::log_weight(const Path& path, const Missing& missing) const {
  if (steps[kInsert][kDelete] == 0 && Steps(path, {}).counts[kInsert][kDelete]) return -INFINITY;
  const Steps taken(path, missing);
  double total = taken.log_missing;
  const auto use = [&](double weight, double count) { total += count ? count * std::log(weight) : 0; };
  int32_t moves[4] = {};
  for (int before = 0; before < 4; ++before) {
    for (int move = 0; move < 4; ++move) {
      use(steps[before][move], taken.counts[before][move]);
      moves[move] += taken.counts[before][move];
    }
  }
  const int32_t above = moves[kMatch] + moves[kDelete], below = moves[kMatch] + moves[kInsert];
  use(by_length[above > 0], 1);
  use(by_length[2], std::max(above - 1, 0));
  use(scale[above > 0][below > 0], kScalePower);
  return total;
}

double Branch::log_start_left_out(const Path& path) const {
  const int first = path.empty() ? kEdge : path[0];
  const bool has_x = has_residue(path, kDelete), has_y = has_residue(path, kInsert);
  const double by_first = has_x ? by_length[1] / by_length[2] : by_length[0];
  return std::log(steps[kEdge][first] / steps[kMatch][first] * by_first) + kScalePower * std::log(scale[has_x][has_y]);
}

std::vector<Branch> read_branches(Arrays& operands, int64_t count) {
  const Reals steps = operands.reals({count, 16});
  const Reals by_length = operands.reals({count, 3});
  const Reals scale = operands.reals({count, 4});
  std::vector<Branch> branches(count);
  for (int64_t row = 0; row < count; ++row) {
    for (int k = 0; k < 16; ++k) branches[row].steps[k / 4][k % 4] = steps[16 * row + k];
    for (int k = 0; k < 3; ++k) branches[row].by_length[k] = by_length[3 * row + k];
    for (int k = 0; k < 4; ++k) branches[row].scale[k / 2][k % 2] = scale[4 * row + k];
  }
  return branches;
}

}  // namespace jaxalign::trees
