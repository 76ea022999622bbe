// The log of the summed weight of all paths.
#include "sweep/forward.h"
#include "tasks/tasks.h"

namespace jaxalign {

void total(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const Reals log_total = results.reals({});
  if (!needs_a_sweep(lattice)) return log_total.set(0, log_total_without_sweep(lattice));
  with_enough_range(lattice, [&](auto zero, Exponents exponents) {
    Forward<decltype(zero), Sum> forward(lattice, exponents, Keep::kTotal);
    if (!forward.run()) return false;
    log_total.set(0, forward.log_total());
    return true;
  });
}

}  // namespace jaxalign
