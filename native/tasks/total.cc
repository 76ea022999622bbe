// The log of the summed weight of all paths.
#include "sweep/forward.h"
#include "sweep/free_matches.h"
#include "tasks/tasks.h"

namespace jaxalign {

void total(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const Reals log_total = results.reals({});
  if (!needs_a_sweep(lattice)) return log_total.set(0, log_total_without_sweep(lattice));
  const FreeMatches free_matches(lattice);
  with_enough_range(lattice, [&](auto zero, Exponents exponents) {
    Forward<decltype(zero), Sum> forward(free_matches.lattice, exponents, Keep::kTotal);
    if (!forward.run()) return false;
    log_total.set(0, forward.log_total());
    return true;
  });
}

}  // namespace jaxalign
