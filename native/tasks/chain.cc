// The heaviest chain among a sparse list of matches, as jaxalign/dp/_chain.py defines it.
#include <vector>

#include "tasks/tasks.h"

namespace jaxalign {

void best_chain(Arrays& operands, Arrays& results) {
  const Ints columns = operands.ints({kAny});
  const Reals gains = operands.reals({columns.rows});
  const Reals total = results.reals({});
  const Ints chosen = results.ints({columns.rows});
  const int64_t size = columns.rows;

  // A Fenwick tree: place k holds the match that ends the best chain within a range of columns that stops at k.
  std::vector<int64_t> tree(size + 1, size);
  std::vector<double> sums(size + 1, 0);
  std::vector<int64_t> earlier(size);
  const auto is_better = [&](int64_t a, int64_t b) { return sums[a] > sums[b] || (sums[a] == sums[b] && a < b); };
  int64_t last = size;
  for (int64_t match = 0; match < size; ++match) {
    if (!(gains[match] > 0) || columns[match] < 0 || columns[match] >= size) continue;
    int64_t before = size;
    for (int64_t k = columns[match]; k > 0; k &= k - 1) before = is_better(tree[k], before) ? tree[k] : before;
    earlier[match] = before;
    sums[match] = sums[before] + gains[match];
    // The ranges grow, so once one has a better chain, all the others have.
    for (int64_t k = columns[match] + 1; k <= size && is_better(match, tree[k]); k += k & -k) tree[k] = match;
    if (is_better(match, last)) last = match;
  }
  total.set(0, sums[last]);
  chosen.fill(0);
  for (int64_t match = last; match < size; match = earlier[match]) chosen[match] = 1;
}

}  // namespace jaxalign
