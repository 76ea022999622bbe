// The tasks for a lattice in logarithms, as jaxalign/dp/logs/_log_sums.py and _log_paths.py define them.
#include "logs/sweep.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

using logs::Mode;

// Returns the log total. If that is finite and there is a residue, `use` is given the sweep.
template <Mode kMode, class Use>
double swept(const logs::Graph& graph, const logs::Weights& weights, const logs::Weights* direction, Use use) {
  if (!logs::are_valid(graph, weights)) return kNaN;
  if (graph.lengths[0] + graph.lengths[1] == 0) return weights.empty[0];
  const auto run = [&](auto zero) {
    logs::Sweep<decltype(zero), kMode> sweep(graph, weights, direction);
    if (std::isfinite(sweep.log_total())) use(sweep);
    return sweep.log_total();
  };
  return weights.start.is_double ? run(double{}) : run(float{});
}

template <Mode kMode>
double count(const logs::Graph& graph, const logs::Weights& weights, const logs::Weights* direction,
             const logs::Weights& counts) {
  counts.fill(0);
  const double total = swept<kMode>(graph, weights, direction, [&](auto& sweep) { sweep.backward(counts); });
  if (std::isnan(total)) counts.fill(kNaN);
  return total;
}

int64_t most_columns(const logs::Weights& weights) {
  return std::max<int64_t>(weights.by_row.rows + weights.by_column.rows - 2, 0);
}

}  // namespace

void log_total(Arrays& operands, Arrays& results) {
  const logs::Graph graph(operands);
  const logs::Weights weights(operands, graph);
  results.reals({}).set(0, swept<Mode::kTotal>(graph, weights, nullptr, [](auto&) {}));
}

void log_counts(Arrays& operands, Arrays& results) {
  const logs::Graph graph(operands);
  const logs::Weights weights(operands, graph);
  const Reals total = results.reals({});
  const logs::Weights counts(results, graph, &weights);
  total.set(0, count<Mode::kShares>(graph, weights, nullptr, counts));
  if (std::isfinite(total[0]) && graph.lengths[0] == 0 && graph.lengths[1] == 0) counts.empty.set(0, 1);
}

void count_changes(Arrays& operands, Arrays& results) {
  const logs::Graph graph(operands);
  const logs::Weights weights(operands, graph), direction(operands, graph, &weights);
  results.reals({}).set(0, 0);
  count<Mode::kChanges>(graph, weights, &direction, logs::Weights(results, graph, &weights));
}

void log_best_path(Arrays& operands, Arrays& results) {
  const logs::Graph graph(operands);
  const logs::Weights weights(operands, graph);
  const Reals total = results.reals({});
  const Ints states = results.ints({most_columns(weights)});
  states.fill(-1);
  total.set(0, swept<Mode::kBest>(graph, weights, nullptr, [&](auto& sweep) { sweep.trace(nullptr, 0, states.data); }));
}

void log_sample_paths(Arrays& operands, Arrays& results) {
  const logs::Graph graph(operands);
  const logs::Weights weights(operands, graph);
  const Reals uniforms = operands.reals({kAny, most_columns(weights) + 1});
  const Reals total = results.reals({});
  const Ints states = results.ints({uniforms.rows, most_columns(weights)});
  states.fill(-1);
  const auto draw = [&](auto& sweep) {
    for (int64_t k = 0; k < states.rows; ++k)
      sweep.trace(&uniforms, k * uniforms.columns, states.data + k * states.columns);
  };
  total.set(0, swept<Mode::kShares>(graph, weights, nullptr, draw));
}

}  // namespace jaxalign
