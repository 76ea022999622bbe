// Drawing the branches around each inner node anew, as jaxalign/mcmc/moves/_realign.py defines it.
#include "tasks/tasks.h"
#include "trees/star.h"

namespace jaxalign {
namespace trees {
namespace {

constexpr int kChoices = 4;
constexpr int kWidestSpacing = 1 << 20;

// The groups from `first_pin` on, at every `spacing`, begin with a pinned row.
StarBand pinned_band(const Columns& x, int32_t y_length, int64_t first_pin, int spacing) {
  StarBand band(x.size() / kGroupRows + 1, {0, y_length + 1, false});
  for (size_t pin = first_pin ? first_pin : spacing; pin < band.size(); pin += spacing) {
    const Column& column = x[pin * kGroupRows - 1];
    band[pin].is_barred = !column.is_matched;
    for (size_t group = pin; group < std::min(pin + spacing, band.size()); ++group) band[group].first = column.passed;
    for (size_t group = pin - std::min<size_t>(pin, spacing); group < pin; ++group) {
      band[group].stop = column.passed + !column.is_matched;
    }
  }
  return band;
}

struct Visit {
  std::array<int, 3> branches;
  int first_pin, spacing;
  double log_uniform;  // which decides whether the draw is accepted
};

enum class Verdict { kTooLong, kRejected, kAccepted };

Verdict redraw(Problem& problem, const Star& star, const Visit& visit, const Uniforms& uniforms) {
  ThreePaths old;
  for (int k = 0; k < 3; ++k) old[k] = problem.paths[visit.branches[k]];
  const ThreeLinks links = star.links(old);
  const Columns x = columns_of(links);
  StarDraw draw = star.drawn(x, pinned_band(x, links[2].total, visit.first_pin, visit.spacing), uniforms);
  if (!draw.is_valid()) return draw.fits ? Verdict::kRejected : Verdict::kTooLong;
  const double gain = star.log_left_out(draw.paths, star.links(draw.paths)) - star.log_left_out(old, links);
  if (visit.log_uniform > gain) return Verdict::kRejected;
  for (int k = 0; k < 3; ++k) problem.paths[visit.branches[k]] = std::move(draw.paths[k]);
  return Verdict::kAccepted;
}

Verdict realign_child(Problem& problem, int child, const Ints& spacings, const Uniforms& uniforms) {
  require(child != problem.topology.root(), "the root has no parent to be aligned with");
  problem.move_focus(problem.topology.parent(child));
  std::array<int, 3> branches = {problem.topology.sibling(child), problem.focus, child};
  if (!(uniforms[0] < 0.5)) std::swap(branches[0], branches[1]);
  const int spacing = spacings[uniforms.below(spacings.rows, 1)];
  const Visit visit{branches, uniforms.below(spacing, 2), spacing, std::log(uniforms[kChoices - 1])};
  return redraw(problem, Star::at(problem, branches), visit, uniforms.from(kChoices));
}

Verdict align_children(Problem& problem, int node, const Ints&, const Uniforms& uniforms) {
  require(!problem.topology.is_tip(node), "a tip has no children to align");
  problem.move_focus(node);
  const auto [left, right] = problem.topology.children(node);
  const Visit visit{{left, node, right}, INT32_MAX, 1, -kInfinity};
  Star star = Star::at(problem, visit.branches);
  star.arms[1].weights = &problem.weights_of(problem.topology.root());
  return redraw(problem, star, visit, uniforms.from(kChoices));
}

void visit_all(Verdict (*visit)(Problem&, int, const Ints&, const Uniforms&), Arrays& operands, Arrays& results) {
  Problem problem(operands);
  const Ints visits = operands.ints({kAny});
  const auto is_node = [&](int32_t node) { return node >= 0 && node < problem.topology.nodes(); };
  require(std::all_of(visits.data, visits.data + visits.rows, is_node), "a visit is out of range");
  const Ints spacings = operands.ints({kAny});
  const auto is_usable = [](int32_t spacing) { return spacing > 0 && spacing <= kWidestSpacing; };
  require(spacings.rows > 0 && std::all_of(spacings.data, spacings.data + spacings.rows, is_usable),
          "a spacing is out of range");
  const Reals uniforms = problem.read_uniforms(operands, visits.rows, kChoices);
  const Ints fits = results.ints({}), accepted = results.ints({});
  const Ints paths = results.ints({problem.topology.nodes(), problem.capacity});
  problem.send_upward();
  fits[0] = true;
  accepted[0] = 0;
  for (int64_t turn = 0; turn < uniforms.rows; ++turn) {
    const Verdict verdict = visit(problem, visits[turn], spacings, {uniforms, turn * uniforms.columns});
    fits[0] &= verdict != Verdict::kTooLong;
    accepted[0] += verdict == Verdict::kAccepted;
  }
  problem.write_paths(paths);
}

}  // namespace
}  // namespace trees

void realign(Arrays& operands, Arrays& results) {
  trees::visit_all(trees::realign_child, operands, results);
}

void first_history(Arrays& operands, Arrays& results) {
  trees::visit_all(trees::align_children, operands, results);
}

}  // namespace jaxalign
