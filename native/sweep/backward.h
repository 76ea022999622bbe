// The Backward sweep, run against the replayed Forward values. A Collector turns the two into what its task wants.
#pragma once

#include "sweep/forward.h"

namespace jaxalign {

// One step, seen from both directions. The posterior of a state in a cell is forward.value * backward.value * scale.
template <class Real>
struct Meeting {
  Vector<Real> scale;
  Integers<Real> matters;  // the lanes that may hold more than a negligible posterior
  const ForwardCells<Real>& forward;
  const BackwardCells<Real>& backward;
  const Strip<Real>& strip;
  int step;
};

template <class Real>
class Collector {
 public:
  virtual ~Collector() = default;
  virtual void add_step(const Meeting<Real>& meeting) = 0;
  // Sums in float32 are moved to float64 after each block, since a long run of small additions would be lost.
  virtual void finish_block() {}
  virtual void finish_strip(const Strip<Real>&) {}
};

// Needs a Forward sweep with checkpoints and a positive total. A block is passed over if the paths that leave it hold
// less than `negligible` of the total, which most blocks of a long pair do. Returns whether the range was enough.
template <class Real>
bool run_backward(Forward<Real, Sum>& forward, double negligible, Collector<Real>& collector);

}  // namespace jaxalign
