// Pruning subtrees and regrafting them with new alignments, as jaxalign/mcmc/moves/_regraft.py defines it.
#include <utility>

#include "tasks/tasks.h"
#include "trees/star.h"

namespace jaxalign {
namespace trees {
namespace {

constexpr int kShortest = 1024;
constexpr int kMostCrossed = 4;
constexpr int kMargin = 8;
constexpr int kChoices = 3 + 2 * kMostCrossed;

// A node on a route, and the branch by which it is left.
struct Crossing {
  int node, onward;
};

struct Route {
  int pruned, joint, sibling, carried, kept;
  Topology rest;
  std::vector<Crossing> crossings;
  double log_ratio;

  int foot() const { return crossings.back().onward; }
  bool arrives_from_below() const { return crossings.back().node == foot(); }
  bool leaves_downward() const { return carried == sibling; }
  int upper_weights() const { return arrives_from_below() ? foot() : carried; }
  int lower_weights() const { return arrives_from_below() ? carried : foot(); }
};

Route random_route(const Topology& tree, const std::vector<int>& shortness, const Uniforms& uniforms) {
  int total = 0;
  for (const int own : shortness) total += own;
  int carried = 0;
  for (int left = uniforms.below(total, 0); left >= shortness[carried];) left -= shortness[carried++];
  const int beside[] = {tree.children(carried)[0], tree.children(carried)[1], tree.sibling(carried)};
  const int pruned = beside[uniforms.below(3, 1)], joint = tree.parent(pruned), sibling = tree.sibling(pruned);
  std::vector<int> parents = tree.parents();
  parents[sibling] = std::exchange(parents[joint], kOutOfTree);
  Route route{pruned, joint, sibling, carried, joint + sibling - carried, Topology(parents), {}, 0};

  const auto chance = [&](int branch) { return shortness[branch] / (2.0 * kShortest); };
  for (int step = 0, node = tree.far_end(joint, carried), entry = sibling; step < kMostCrossed; ++step) {
    entry = route.rest.other_branches(node, entry)[!(uniforms[2 + 2 * step] < 0.5)];
    route.crossings.push_back({node, entry});
    if (!(uniforms[3 + 2 * step] < chance(entry))) break;
    node = route.rest.far_end(node, entry);
  }
  if (route.crossings.size() < kMostCrossed) {
    route.log_ratio = std::log1p(-chance(route.kept)) - std::log1p(-chance(route.foot()));
  }
  return route;
}

// Each column gets the links of its residue in one of the two neighbours, to the subtree.
Columns with_guess(Columns x, const Links& to_subtree, bool of_lower) {
  int32_t residue = 0;
  for (Column& column : x) {
    const bool has = column.kind >> of_lower & 1;
    residue += has;
    column.is_matched = has && to_subtree.is_linked[residue];
    column.passed = to_subtree.passed[residue];
  }
  return x;
}

StarBand band_around(const Columns& guess, int32_t y_length) {
  StarBand band;
  for (size_t row = 0; row <= guess.size(); row += kGroupRows) {
    const bool is_last = row + kGroupRows > guess.size();
    const int32_t first = row ? std::max(guess[row - 1].passed - kMargin, 0) : 0;
    const int32_t last = is_last ? y_length : std::min(guess[row + kGroupRows - 1].passed + kMargin, y_length);
    band.push_back({first, last + 1, false});
  }
  return band;
}

bool lies_within(const Columns& x, const StarBand& band) {
  for (size_t row = 0; row < x.size(); ++row) {
    if (x[row].passed - x[row].is_matched >= band[row / kGroupRows].stop) return false;
    if (x[row].passed < band[(row + 1) / kGroupRows].first) return false;
  }
  return true;
}

int64_t matches_in(const Columns& x) {
  return std::count_if(x.begin(), x.end(), [](const Column& column) { return column.is_matched; });
}

// A branch from the first neighbour down to the second has a move for each kind of column.
Path as_path(const Columns& x) {
  constexpr int8_t kMoves[] = {-1, kDelete, kInsert, kMatch};
  Path path(x.size());
  for (size_t k = 0; k < x.size(); ++k) path[k] = kMoves[x[k].kind];
  return path;
}

Columns as_columns(const Path& path) {
  constexpr int8_t kKinds[] = {3, 2, 1};
  Columns x(path.size());
  for (size_t k = 0; k < x.size(); ++k) x[k].kind = kKinds[path[k]];
  return x;
}

// From one of a star's first two neighbours, through its node, to its third.
Links to_subtree(const ThreePaths& paths, const ThreeLinks& links, bool is_lower) {
  return Links(paths[is_lower], is_lower).then(links[2]);
}

class Regrafter {
 public:
  explicit Regrafter(Problem& problem) : p_(problem) {}

  void attempt(const Route& route, double log_uniform, const Uniforms& uniforms) {
    p_.move_focus(route.joint);
    const Star old_star = Star::at(p_, {route.joint, route.sibling, route.pruned});
    const ThreePaths old_paths = {p_.paths[route.joint], p_.paths[route.sibling], p_.paths[route.pruned]};
    const ThreeLinks old_links = old_star.links(old_paths);
    const Columns old_x = columns_of(old_links);
    const int32_t y_length = old_links[2].total;
    if (static_cast<int64_t>(old_x.size()) >= p_.capacity) {
      fits = false;
      return;
    }
    Path healed = as_path(old_x);
    std::swap(p_.paths[route.sibling], healed);
    const double gain_on_the_route = send_along(route);
    std::swap(p_.paths[route.sibling], healed);

    const Star star = star_at_the_end(route, old_star.arms[2]);
    const Path& split = p_.paths[route.foot()];
    Links guess = to_subtree(old_paths, old_links, route.leaves_downward());
    for (size_t k = 1; k < route.crossings.size(); ++k) guess = links_across(route, k, true).then(guess);
    const Columns x = with_guess(as_columns(split), guess, route.arrives_from_below());
    StarDraw draw = star.drawn(x, band_around(x, y_length), uniforms);
    fits &= draw.fits;
    if (!draw.is_valid() || (p_.keeps_homology() && matches_in(x) != matches_in(old_x))) return;
    const ThreeLinks links = star.links(draw.paths);

    // The band depends on the state, so the way back is weighed in the band that the new state would give.
    guess = to_subtree(draw.paths, links, route.arrives_from_below());
    for (size_t k = route.crossings.size() - 1; k > 0; --k) guess = links_across(route, k, false).then(guess);
    const StarBand band = band_around(with_guess(old_x, guess, route.leaves_downward()), y_length);
    if (!lies_within(old_x, band)) return;
    double log_old = old_star.log_total(old_x, band), log_new = draw.log_total + gain_on_the_route;
    if (!std::isfinite(log_old)) return;

    // Each side has one branch that is whole, where the other has the star.
    log_new += star.log_left_out(draw.paths, links);
    log_new += p_.weights_of(route.kept).log_weight(healed, p_.missing_of(route.sibling));
    log_old += old_star.log_left_out(old_paths, old_links);
    log_old += p_.weights_of(route.foot()).log_weight(split, p_.missing_of(route.foot()));
    if (log_uniform < log_new - log_old + route.log_ratio) apply(route, healed, draw.paths);
  }

  bool fits = true;
  int accepted = 0;

 private:
  // Along the branch by which the route enters its crossing `k`: back from there, or onward to there.
  Links links_across(const Route& route, size_t k, bool is_back) const {
    const int entry = route.crossings[k - 1].onward;
    return Links(p_.paths[entry], (entry == route.crossings[k].node) == is_back);
  }

  // Finds the message that arrives at the new place, in the tree without the subtree. Returns by how much the
  // crossed nodes' new totals exceed their old ones.
  double send_along(const Route& route) {
    double gain = 0;
    int entry = route.sibling;
    const Message* behind = &p_.message_of(route.rest.far_end(route.crossings[0].node, entry));
    for (const auto [node, onward] : route.crossings) {
      const auto others = route.rest.other_branches(node, entry);
      const int side = others[0] + others[1] - onward;
      p_.multiply_arriving(node, {entry, side}, *behind, p_.message_of(route.rest.far_end(node, side)), partials_);
      p_.send(onward == route.foot() ? route.carried : onward, partials_, from_behind_);
      behind = &from_behind_;
      entry = onward;
      gain += from_behind_.log_total - p_.message_of(node).log_total;
    }
    return gain;
  }

  Star star_at_the_end(const Route& route, const Arm& to_subtree) const {
    const Message* upper = &from_behind_;
    const Message* lower = &p_.message_of(route.rest.far_end(route.crossings.back().node, route.foot()));
    if (route.arrives_from_below()) std::swap(upper, lower);
    const Arm above{&p_.weights_of(route.upper_weights()), true, &p_.missing_of(route.joint), upper};
    const Arm below{&p_.weights_of(route.lower_weights()), false, &p_.missing_of(route.foot()), lower};
    return {&p_, {above, below, to_subtree}};
  }

  void apply(const Route& route, const Path& healed, const ThreePaths& paths) {
    const std::vector<int> origins = p_.origins;
    p_.origins[route.sibling] = origins[route.kept];
    p_.origins[route.joint] = origins[route.upper_weights()];
    p_.origins[route.foot()] = origins[route.lower_weights()];
    p_.paths[route.sibling] = healed;
    p_.paths[route.joint] = paths[0];
    p_.paths[route.foot()] = paths[1];
    p_.paths[route.pruned] = paths[2];
    std::vector<int> parents = route.rest.parents();
    parents[route.joint] = std::exchange(parents[route.foot()], route.joint);
    p_.topology = Topology(parents);
    // The messages still point to the old place. Those on the route lack the subtree, and must be sent again.
    p_.focus = route.crossings[0].node;
    p_.move_focus(route.joint);
    ++accepted;
  }

  Problem& p_;
  Message partials_, from_behind_;
};

}  // namespace
}  // namespace trees

void regraft(Arrays& operands, Arrays& results) {
  using namespace trees;
  Problem problem(operands);
  const int nodes = problem.topology.nodes();
  const Ints shortness = operands.ints({nodes});
  const Reals uniforms = problem.read_uniforms(operands, kAny, kChoices);
  require(nodes > 3 && nodes < INT32_MAX / kShortest, "a regraft needs at least three tips, and not millions");
  for (int node = 0; node < nodes; ++node) {
    const bool is_inner = !problem.topology.is_tip(node) && node != problem.topology.root();
    require(shortness[node] >= is_inner && shortness[node] <= is_inner * kShortest, "a shortness is out of range");
  }
  const Ints fits = results.ints({}), accepted = results.ints({}), parents = results.ints({nodes});
  const Ints paths = results.ints({nodes, problem.capacity}), origins = results.ints({nodes});

  problem.send_upward();
  Regrafter regrafter(problem);
  std::vector<int> now(nodes);
  for (int64_t turn = 0; turn < uniforms.rows; ++turn) {
    const Uniforms own{uniforms, turn * uniforms.columns};
    for (int node = 0; node < nodes; ++node) now[node] = shortness[problem.origins[node]];
    regrafter.attempt(random_route(problem.topology, now, own.from(1)), std::log(own[0]), own.from(kChoices));
  }
  fits[0] = regrafter.fits;
  accepted[0] = regrafter.accepted;
  std::copy_n(problem.topology.parents().begin(), nodes, parents.data);
  std::copy_n(problem.origins.begin(), nodes, origins.data);
  problem.write_paths(paths);
}

}  // namespace jaxalign
