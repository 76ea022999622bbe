#include "trees/star.h"

#include <cmath>

namespace jaxalign::trees {
namespace {

// For each node, from an array that has a row for each tip.
std::vector<Missing> read_missing(Arrays& operands, int nodes, int64_t capacity) {
  const Reals rows = operands.reals({(nodes + 1) / 2, capacity});
  std::vector<Missing> missing(nodes);
  for (int64_t tip = 0; tip < rows.rows; ++tip) missing[tip] = missing_in(rows, tip);
  return missing;
}

}  // namespace

Columns columns_of(const ThreeLinks& links) {
  const int32_t length = links[0].length();
  Columns columns;
  columns.reserve(links[0].total + links[1].total);
  for (int32_t residue = 0; residue <= length; ++residue) {
    const int32_t passed = links[2].passed[residue];
    const int8_t kind = links[0].is_linked[residue] + 2 * links[1].is_linked[residue];
    if (kind) columns.push_back({kind, links[2].is_linked[residue] != 0, passed});
    for (int k = 0; k < 2; ++k) {
      const Links& own = links[k];
      const int32_t before_next = residue < length ? own.passed[residue + 1] - own.is_linked[residue + 1] : own.total;
      for (int32_t alone = own.passed[residue]; alone < before_next; ++alone) {
        columns.push_back({static_cast<int8_t>(1 << k), false, passed});
      }
    }
  }
  return columns;
}

Problem::Problem(Arrays& operands)
    : History(Letters(operands)),
      weights_(read_branches(operands, topology.nodes())),
      missing_(read_missing(operands, topology.nodes(), capacity)),
      keeps_homology_(operands.ints({})[0]) {}

Problem::Problem(const Problem& whole, std::vector<Path> own_paths, std::vector<int32_t> first_residues,
                 std::vector<Branch> weights, std::vector<Missing> missing)
    : History(whole, std::move(own_paths), std::move(first_residues)),
      weights_(std::move(weights)),
      missing_(std::move(missing)),
      keeps_homology_(whole.keeps_homology_) {}

double Arm::step(int before, int after) const {
  constexpr int kFromBelow[] = {kMatch, kDelete, kInsert, kEdge};
  const int from = is_above ? kFromBelow[before] : before, to = is_above ? kFromBelow[after] : after;
  return weights->steps[from][to] * (to == kMatch || to == kDelete ? weights->by_length[2] : 1);
}

bool StarDraw::is_valid() const {
  return fits && std::isfinite(log_total);
}

Star Star::at(const Problem& problem, std::array<int, 3> branches) {
  const auto arm = [&](int branch) {
    const Message& message = problem.message_of(problem.topology.far_end(problem.focus, branch));
    return Arm{&problem.weights_of(branch), branch == problem.focus, &problem.missing_of(branch), &message};
  };
  return {&problem, {arm(branches[0]), arm(branches[1]), arm(branches[2])}};
}

ThreeLinks Star::links(const ThreePaths& paths) const {
  return {Links(paths[0], arms[0].is_above), Links(paths[1], arms[1].is_above), Links(paths[2], arms[2].is_above)};
}

double Star::log_left_out(const ThreePaths& paths, const ThreeLinks& links) const {
  double total = 0;
  for (int k = 0; k < 3; ++k) {
    const Branch& weights = *arms[k].weights;
    total += weights.log_start_left_out(paths[k]);
    const Missing& missing = *arms[k].missing;
    if (missing.weights.empty()) continue;
    total += weights.log_weight(paths[k], missing) - weights.log_weight(paths[k], {});
    // The lattice refunds no residue of the node alone, since it has no state for those.
    const Links &own = links[k], &next = links[(k + 1) % 3], &last = links[(k + 2) % 3];
    int32_t refunded = 0;
    for (int32_t residue = 1; residue <= own.length(); ++residue) {
      const bool is_missing = !own.is_linked[residue] && missing.is_open(own.passed[residue]);
      refunded += is_missing && (next.is_linked[residue] || last.is_linked[residue]);
    }
    total -= refunded * std::log(arms[k].refund());
  }
  return total;
}

}  // namespace jaxalign::trees
