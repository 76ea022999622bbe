// Drawing the branches around each inner node anew, as jaxalign/mcmc/moves/_realign.py defines it.
#include "tasks/tasks.h"
#include "trees/window.h"

namespace jaxalign {
namespace trees {
namespace {

constexpr int kChoices = 4;
constexpr int kWidestSpacing = 1 << 20;
constexpr int64_t kMostTurnsForANode = 256;  // in one window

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

Verdict align_children(Problem& problem, int node, const Uniforms& uniforms) {
  require(!problem.topology.is_tip(node), "a tip has no children to align");
  problem.move_focus(node);
  const auto [left, right] = problem.topology.children(node);
  const Visit visit{{left, node, right}, INT32_MAX, 1, -kInfinity};
  Star star = Star::at(problem, visit.branches);
  star.arms[1].weights = &problem.weights_of(problem.topology.root());
  return redraw(problem, star, visit, uniforms.from(kChoices));
}

Ints read_visits(Arrays& operands, const Topology& tree) {
  const Ints visits = operands.ints({kAny});
  const auto is_node = [&](int32_t node) { return node >= 0 && node < tree.nodes(); };
  require(visits.rows > 0 && std::all_of(visits.data, visits.data + visits.rows, is_node), "a visit is out of range");
  return visits;
}

struct Outcome {
  bool fits = true;
  int32_t proposals = 0, acceptances = 0;

  void write(Arrays& results, const Problem& problem) const {
    for (const int32_t value : {int32_t{fits}, proposals, acceptances}) results.ints({})[0] = value;
    problem.write_paths(results.ints({problem.topology.nodes(), problem.capacity}));
  }
};

// `visit` takes the turn, and its random numbers.
template <class F>
void visit_all(Problem& problem, int64_t turns, const Uniforms& uniforms, Outcome& outcome, F visit) {
  problem.send_upward();
  for (int64_t turn = 0; turn < turns; ++turn) {
    const Verdict verdict = visit(turn, uniforms.from(turn * (kChoices + problem.uniforms_for_a_draw())));
    outcome.fits &= verdict != Verdict::kTooLong;
    outcome.acceptances += verdict == Verdict::kAccepted;
    ++outcome.proposals;
  }
}

}  // namespace
}  // namespace trees

void realign(Arrays& operands, Arrays& results) {
  using namespace trees;
  Problem whole(operands);
  const Ints visits = read_visits(operands, whole.topology), spacings = operands.ints({kAny});
  const auto is_usable = [](int32_t spacing) { return spacing > 0 && spacing <= kWidestSpacing; };
  require(spacings.rows > 0 && std::all_of(spacings.data, spacings.data + spacings.rows, is_usable),
          "a spacing is out of range");
  const Ints ends = operands.ints({kAny, 2}), flanks = operands.ints({ends.rows});
  const Ints fewest_lengths = operands.ints({ends.rows}), turns = operands.ints({ends.rows});
  const auto is_too_many = [&](int32_t count) { return count > kMostTurnsForANode * whole.topology.nodes(); };
  require(std::none_of(turns.data, turns.data + turns.rows, is_too_many), "a window has too many turns");
  const Ints seeds = operands.ints({ends.rows, 2});

  Outcome outcome;
  Anchors anchors(whole);
  for (int64_t k = 0; k < ends.rows; ++k) {
    const std::optional<Cut> cut = anchors.cut_for({{ends[2 * k], ends[2 * k + 1]}, flanks[k], fewest_lengths[k]});
    if (!cut) continue;
    Problem part = within(whole, *cut);
    visit_all(part, turns[k], {seeds, k}, outcome, [&](int64_t turn, const Uniforms& own) {
      return realign_child(part, visits[turn % visits.rows], spacings, own);
    });
    outcome.fits &= put_back(whole, *cut, part.paths);
    anchors = Anchors(whole);
  }
  outcome.write(results, whole);
}

void first_history(Arrays& operands, Arrays& results) {
  using namespace trees;
  Problem problem(operands);
  const Ints visits = read_visits(operands, problem.topology), seed = operands.ints({2});
  Outcome outcome;
  visit_all(problem, visits.rows, {seed, 0}, outcome,
            [&](int64_t turn, const Uniforms& own) { return align_children(problem, visits[turn], own); });
  outcome.write(results, problem);
}

}  // namespace jaxalign
