// Walks along the path of one branch of a tree, as jaxalign/phylo/_links.py and _branches.py define them.
#include <vector>

#include "tasks/tasks.h"

namespace jaxalign {
namespace {

constexpr int kMatchMove = 0, kInsertMove = 1, kDeleteMove = 2, kEdge = 3;

bool is_move(int32_t move) {
  return move >= kMatchMove && move <= kDeleteMove;
}

}  // namespace

void branch_links(Arrays& operands, Arrays& results) {
  const Ints path = operands.ints({kAny});
  const int own_gap = operands.ints({})[0] ? kInsertMove : kDeleteMove;
  const Ints length = results.ints({});
  const Ints is_linked = results.ints({path.rows + 1});
  const Ints passed = results.ints({path.rows + 1});
  is_linked.fill(0);
  passed[0] = 0;
  int32_t own = 0, theirs = 0;
  for (int64_t place = 0; place < path.rows && is_move(path[place]); ++place) {
    theirs += path[place] != own_gap;
    if (path[place] != kMatchMove && path[place] != own_gap) continue;
    is_linked[++own] = path[place] == kMatchMove;
    passed[own] = theirs;
  }
  std::fill(passed.data + own + 1, passed.data + path.rows + 1, theirs);
  length[0] = own;
}

void branch_steps(Arrays& operands, Arrays& results) {
  const Ints path = operands.ints({kAny});
  const bool has_free_ends = operands.ints({})[0];
  const Ints missing_ends = results.ints({});
  const Ints steps = results.ints({4, 4});
  int64_t size = 0;
  while (size < path.rows && is_move(path[size])) ++size;
  int64_t start = 0, stop = size;
  while (has_free_ends && start < stop && path[start] == kDeleteMove) ++start;
  while (has_free_ends && start < stop && path[stop - 1] == kDeleteMove) --stop;
  missing_ends[0] = (start > 0) + (stop < size);
  steps.fill(0);
  int before = kEdge;
  for (int64_t place = start; place < stop; before = path[place++]) ++steps[4 * before + path[place]];
  ++steps[4 * before + kEdge];
}

void shared_columns(Arrays& operands, Arrays& results) {
  const Ints is_linked = operands.ints({3, kAny});
  const Ints passed = operands.ints({3, is_linked.columns});
  const int64_t size = passed.columns, capacity = size - 1;
  require(size > 0, "links need an entry for the start");
  const Ints length = results.ints({});
  const Ints has = results.ints({2, capacity});
  const Ints is_matched = results.ints({capacity});
  const Ints third_passed = results.ints({capacity});
  has.fill(0);
  is_matched.fill(0);
  third_passed.fill(passed[3 * size - 1]);
  int64_t count = 0;
  const auto append = [&](int64_t residue, bool first, bool second, bool third) {
    if (count < capacity) {
      has[count] = first;
      has[capacity + count] = second;
      is_matched[count] = third;
      third_passed[count] = passed[2 * size + residue];
    }
    ++count;
  };
  for (int64_t residue = 0; residue < size; ++residue) {
    const bool first = is_linked[residue], second = is_linked[size + residue];
    if (first || second) append(residue, first, second, is_linked[2 * size + residue]);
    for (int k = 0; k < 2 && residue < capacity; ++k) {
      const int64_t next = k * size + residue + 1;
      const int64_t unlinked = int64_t{passed[next]} - passed[next - 1] - (is_linked[next] != 0);
      for (int64_t done = 0; done < std::min(unlinked, size); ++done) append(residue, k == 0, k == 1, false);
    }
  }
  length[0] = static_cast<int32_t>(std::min<int64_t>(count, INT32_MAX));
}

}  // namespace jaxalign
