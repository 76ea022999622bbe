// The steps along the path of one branch of a tree, as jaxalign/phylo/_branches.py defines them.
#include "tasks/tasks.h"
#include "trees/paths.h"

namespace jaxalign {

void branch_steps(Arrays& operands, Arrays& results) {
  Ints path = operands.ints({kAny});
  std::swap(path.rows, path.columns);
  const trees::Steps steps(trees::path_in(path, 0), operands.ints({})[0]);
  results.ints({})[0] = steps.missing_ends;
  const Ints counts = results.ints({4, 4});
  for (int k = 0; k < 16; ++k) counts[k] = steps.counts[k / 4][k % 4];
}

}  // namespace jaxalign
