// Pruning a part of the tree and regrafting it with a new alignment, as jaxalign/mcmc/moves/_regraft.py defines it.
#include <utility>

#include "tasks/tasks.h"
#include "trees/star.h"

namespace jaxalign {
namespace trees {
namespace {

constexpr int kMargin = 12;

// A node on a route, and the branch by which it is left.
struct Crossing {
  int node, onward;
};

// As in jaxalign/mcmc/moves/_routes.py.
struct Route {
  std::array<int, 3> old_arms, new_arms;
  int joint, carried, kept;
  std::vector<Crossing> crossings;

  int foot() const { return crossings.back().onward; }
  int last() const { return crossings.back().node; }
  bool arrives_from_below() const { return last() == foot(); }
  bool leaves_downward() const { return carried == old_arms[1]; }
  bool takes_the_root() const { return old_arms[2] == joint; }
};

// Throws unless the route is one that `_route` could have made on this tree.
void check(const Route& route, const Topology& tree) {
  constexpr char kNoRoute[] = "a route does not fit the tree";
  const auto is_node = [&](int node) { return node >= 0 && node < tree.nodes(); };
  const auto is_branch_of = [&](int node, int branch) {
    return is_node(node) && !tree.is_tip(node) && is_node(branch) && (branch == node || tree.parent(branch) == node);
  };
  const int joint = route.joint, carried = route.carried, kept = route.kept, pruned = route.old_arms[2];
  require(is_branch_of(joint, carried) && is_branch_of(joint, kept) && is_branch_of(joint, pruned), kNoRoute);
  require(carried != kept && kept != pruned && pruned != carried && kept != tree.root(), kNoRoute);
  int node = joint, entry = carried;
  for (const Crossing& crossing : route.crossings) {
    node = tree.far_end(node, entry);
    require(crossing.node == node && is_branch_of(node, crossing.onward) && crossing.onward != entry, kNoRoute);
    entry = crossing.onward;
  }
  const auto old_arms = kept == joint ? std::array{kept, carried, pruned} : std::array{carried, kept, pruned};
  const std::array new_arms{route.takes_the_root() ? route.last() : joint, route.foot(), pruned};
  require(route.foot() != tree.root() && route.old_arms == old_arms && route.new_arms == new_arms, kNoRoute);
}

std::vector<Route> read_routes(Arrays& operands, int64_t tries, const Topology& tree) {
  const Ints old_arms = operands.ints({tries, 3}), new_arms = operands.ints({tries, 3});
  const Ints joints = operands.ints({tries}), carried = operands.ints({tries}), kept = operands.ints({tries});
  const Ints counts = operands.ints({tries}), crossed = operands.ints({tries, kAny});
  const Ints onward = operands.ints({tries, crossed.columns});
  std::vector<Route> routes;
  for (int64_t k = 0; k < tries; ++k) {
    const auto arms = [k](const Ints& all) { return std::array<int, 3>{all[3 * k], all[3 * k + 1], all[3 * k + 2]}; };
    Route route{arms(old_arms), arms(new_arms), joints[k], carried[k], kept[k], {}};
    require(counts[k] <= crossed.columns, "a route is too long");
    for (int64_t place = k * crossed.columns; place < k * crossed.columns + counts[k]; ++place) {
      route.crossings.push_back({crossed[place], onward[place]});
    }
    if (!route.crossings.empty()) check(route, tree);
    routes.push_back(route);
  }
  return routes;
}

// Each column gets the links of its residue in one of the two neighbours, to the pruned part.
Columns with_guess(Columns x, const Links& to_pruned, bool of_lower) {
  int32_t residue = 0;
  for (Column& column : x) {
    const bool has = column.kind >> of_lower & 1;
    residue += has;
    column.is_matched = has && to_pruned.is_linked[residue];
    column.passed = to_pruned.passed[residue];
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

Path upside_down(Path path) {
  for (int8_t& move : path) move = move == kMatch ? kMatch : kInsert + kDelete - move;
  return path;
}

// From one of a star's first two neighbours, through its node, to its third.
Links to_pruned(const Star& star, const ThreePaths& paths, const ThreeLinks& links, bool is_second) {
  return Links(paths[is_second], !star.arms[is_second].is_above).then(links[2]);
}

// The weights for new lengths. Each try has three: of the healed branch, and of the first two new arms.
struct NewBranches {
  Substitutions substitutions;
  std::vector<Branch> weights;
};

class Regrafter {
 public:
  Regrafter(Problem& problem, const NewBranches& branches) : p_(problem), new_(branches) {}

  // Returns the log ratio. If that exceeds the threshold the paths change, and the tree and the messages are out of
  // date.
  double attempt(const Route& route, int turn, double threshold, const Uniforms& uniforms) {
    first_new_ = 3 * turn;
    p_.move_focus(route.joint);
    const Star old_star = Star::at(p_, route.old_arms);
    const ThreePaths old_paths = {p_.paths[route.old_arms[0]], p_.paths[route.old_arms[1]],
                                  p_.paths[route.old_arms[2]]};
    const ThreeLinks old_links = old_star.links(old_paths);
    const Columns old_x = columns_of(old_links);
    const int32_t y_length = old_links[2].total;
    if (static_cast<int64_t>(old_x.size()) >= p_.capacity) {
      fits = false;
      return -kInfinity;
    }
    const Path healed = as_path(old_x);
    double gain = send_along(route, healed);
    const int beyond = p_.topology.far_end(route.last(), route.foot());
    gain += send_anew(beyond, route.foot(), route.arrives_from_below() ? 1 : 2, from_ahead_);

    const Star star = star_at_the_end(route, old_star.arms[2]);
    const Path& split = p_.paths[route.foot()];
    Links guess = to_pruned(old_star, old_paths, old_links, route.leaves_downward());
    for (size_t k = 1; k < route.crossings.size(); ++k) guess = links_across(route, k, true).then(guess);
    const Columns x = with_guess(as_columns(split), guess, route.arrives_from_below());
    const StarDraw draw = star.drawn(x, band_around(x, y_length), uniforms);
    fits &= draw.fits;
    if (!draw.is_valid() || (p_.keeps_homology() && matches_in(x) != matches_in(old_x))) return -kInfinity;
    const ThreeLinks links = star.links(draw.paths);

    // Each side has one branch that is whole, where the other has the star.
    gain += draw.log_total + star.log_left_out(draw.paths, links) - old_star.log_left_out(old_paths, old_links);
    gain += new_.weights[first_new_].log_weight(healed, p_.missing_of(route.old_arms[1]));
    gain -= p_.weights_of(route.foot()).log_weight(split, p_.missing_of(route.foot()));
    for (size_t k = 0; route.takes_the_root() && k + 1 < route.crossings.size(); ++k) {
      const int turned = route.crossings[k].onward;
      gain += p_.weights_of(turned).log_weight(upside_down(p_.paths[turned]), {});
      gain -= p_.weights_of(turned).log_weight(p_.paths[turned], {});
    }

    // The band depends on the state, so the way back is weighed in the band that the new state would give.
    guess = to_pruned(star, draw.paths, links, route.arrives_from_below());
    for (size_t k = route.crossings.size() - 1; k > 0; --k) guess = links_across(route, k, false).then(guess);
    const StarBand band = band_around(with_guess(old_x, guess, route.leaves_downward()), y_length);
    if (!lies_within(old_x, band)) return -kInfinity;
    const double log_old = old_star.log_total(old_x, band);
    if (!std::isfinite(log_old)) return -kInfinity;
    if (gain - log_old > threshold) apply(route, healed, draw.paths);
    return gain - log_old;
  }

  bool fits = true;

 private:
  // Along the branch by which the route enters its crossing `k`: back from there, or onward to there.
  Links links_across(const Route& route, size_t k, bool is_back) const {
    const int entry = route.crossings[k - 1].onward;
    return Links(p_.paths[entry], (entry == route.crossings[k].node) == is_back);
  }

  // Sends a node's message along one of the try's new branches. Returns by how much its total exceeds the old one.
  double send_anew(int node, int toward, int new_branch, Message& sent) {
    p_.find_partials(node, toward, partials_);
    new_.substitutions.send(first_new_ + new_branch, partials_, sent);
    return sent.log_total - p_.message_of(node).log_total;
  }

  // Finds the message that arrives at the new place, in the tree without the pruned part. Returns by how much the new
  // totals on the way exceed the old ones.
  double send_along(const Route& route, const Path& healed) {
    double gain = send_anew(p_.topology.far_end(route.joint, route.kept), route.kept, 0, from_behind_);
    int entry = route.carried;
    for (const auto [node, onward] : route.crossings) {
      const auto others = p_.topology.other_branches(node, entry);
      const int side = others[0] + others[1] - onward;
      const Links behind =
          entry == route.carried ? Links(healed, route.leaves_downward()) : Links(p_.paths[entry], entry == node);
      multiply(from_behind_, sources_of(behind), p_.message_of(p_.topology.far_end(node, side)),
               sources_of(Links(p_.paths[side], side == node)), partials_);
      if (onward == route.foot()) {
        new_.substitutions.send(first_new_ + (route.arrives_from_below() ? 2 : 1), partials_, from_behind_);
      } else {
        p_.substitutions.send(onward, partials_, from_behind_);
      }
      entry = onward;
      gain += from_behind_.log_total - p_.message_of(node).log_total;
    }
    return gain;
  }

  Star star_at_the_end(const Route& route, const Arm& pruned) const {
    const auto arm = [&](int k) {
      const int branch = route.new_arms[k];
      const Message& message = k == route.arrives_from_below() ? from_behind_ : from_ahead_;
      return Arm{&new_.weights[first_new_ + 1 + k], branch == route.joint, &p_.missing_of(branch), &message};
    };
    return {&p_, {arm(0), arm(1), pruned}};
  }

  void apply(const Route& route, const Path& healed, const ThreePaths& paths) {
    for (size_t k = 0; route.takes_the_root() && k + 1 < route.crossings.size(); ++k) {
      p_.paths[route.crossings[k].node] = upside_down(p_.paths[route.crossings[k].onward]);
    }
    p_.paths[route.old_arms[1]] = healed;
    for (int k = 0; k < 3; ++k) p_.paths[route.new_arms[k]] = paths[k];
  }

  Problem& p_;
  const NewBranches& new_;
  int first_new_ = 0;
  Message partials_, from_behind_, from_ahead_;
};

}  // namespace
}  // namespace trees

void regraft(Arrays& operands, Arrays& results) {
  using namespace trees;
  Problem problem(operands);
  const Reals thresholds = operands.reals({kAny});
  const int64_t tries = thresholds.rows;
  const std::vector<Route> routes = read_routes(operands, tries, problem.topology);
  const Reals matrices = operands.reals({3 * tries, problem.substitutions.rows() * problem.substitutions.letters()});
  const NewBranches branches{problem.substitutions.along(matrices), read_branches(operands, 3 * tries)};
  const Ints seeds = operands.ints({tries, 2});
  const Ints fits = results.ints({}), accepted = results.ints({});
  const Ints paths = results.ints({problem.topology.nodes(), problem.capacity});
  const Reals log_ratios = results.reals({tries});
  log_ratios.fill(-kInfinity);

  problem.send_upward();
  Regrafter regrafter(problem, branches);
  int turn = 0;
  for (; turn < tries; ++turn) {
    if (routes[turn].crossings.empty()) continue;
    const double log_ratio = regrafter.attempt(routes[turn], turn, thresholds[turn], {seeds, turn});
    log_ratios.set(turn, log_ratio);
    if (log_ratio > thresholds[turn]) break;
  }
  fits[0] = regrafter.fits;
  accepted[0] = turn;
  problem.write_paths(paths);
}

}  // namespace jaxalign
