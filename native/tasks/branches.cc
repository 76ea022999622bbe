// The steps along the path of one branch of a tree, as jaxalign/trees/_branches.py defines them.
#include "tasks/tasks.h"
#include "trees/paths.h"

namespace jaxalign {

void branch_steps(Arrays& operands, Arrays& results) {
  Ints path = operands.ints({kAny});
  Reals missing = operands.reals({path.rows});
  std::swap(path.rows, path.columns);
  std::swap(missing.rows, missing.columns);
  const trees::Steps steps(trees::path_in(path, 0), trees::missing_in(missing, 0));
  results.reals({}).set(0, steps.log_missing);
  const Ints counts = results.ints({4, 4});
  for (int k = 0; k < 16; ++k) counts[k] = steps.counts[k / 4][k % 4];
}

}  // namespace jaxalign
