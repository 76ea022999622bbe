// The likely matches of pairs under the default aligner's graph, with one in each lane.
#include "lanes/groups.h"
#include "lanes/likely_matches.h"

namespace jaxalign {
namespace {

// A group is swept at once if its pairs have at least this share of the cells of its lanes.
constexpr double kLeastFilled = 0.24;

// A tile is passed over if its paths have less than this share of the threshold. It has few neighbours, so what is left
// out cannot change the first digits of a posterior.
constexpr double kBelowThreshold = 0x1p-10;

bool fits_a_lane(const Lattice& lattice) {
  const Band& band = lattice.band;
  return lattice.is_valid && std::min(band.n, band.m) > 0 && std::max(band.n, band.m) <= kLongestInLanes;
}

bool has_the_graph(const Lattice& lattice) {
  const std::vector<int> states = states_for_lanes(lattice);
  return !states.empty() && !lattice.is_double && lattice.band.is_whole() &&
         lattice.emissions[states[0]].table.size() <= kLargestTableInLanes;
}

template <int kMatches>
bool find_matches(const std::vector<Lattice>& lattices, const std::vector<double>& thresholds,
                  const std::vector<SparseOutputs>& outputs) {
  Vector<float> above = Vector<float>{} + 2;
  Vector<float> negligible{};
  for (size_t lane = 0; lane < lattices.size(); ++lane) {
    above[lane] = static_cast<float>(std::min(thresholds[lane], 2.0));
    negligible[lane] = static_cast<float>(std::min(thresholds[lane], 1.0) * kBelowThreshold);
  }
  clear_range_flags();
  const FreeEndPairs<kMatches> pairs(lattices);
  if (!pairs.are_valid) return false;
  const auto sweep = std::make_unique<LikelyMatches<kMatches>>(pairs);  // which is large for a stack
  if (!sweep->run_forward() || !sweep->run_backward(above, negligible)) return false;
  for (size_t lane = 0; lane < lattices.size(); ++lane) outputs[lane].write(sweep->log_total(lane), sweep->found[lane]);
  return true;
}

}  // namespace

std::vector<Group> groups_with_free_ends(const Call& call, int64_t pairs) {
  std::vector<Candidate> candidates;
  for (int64_t pair = 0; pair < pairs; ++pair) {
    Arrays operands(call.operands, call.results[0].shape, pair);
    const Lattice lattice = read_lattice(operands);
    if (!has_the_graph(lattice)) return {};
    if (fits_a_lane(lattice)) candidates.push_back({lattice.band.n, lattice.band.m, pair});
  }
  return with_like_lengths(std::move(candidates), kLanes<float>, kLeastFilled);
}

bool matches_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results) {
  std::vector<Lattice> lattices;
  std::vector<double> thresholds;
  std::vector<SparseOutputs> outputs;
  for (size_t lane = 0; lane < operands.size(); ++lane) {
    lattices.push_back(read_lattice(operands[lane]));
    thresholds.push_back(read_threshold(operands[lane]));
    outputs.emplace_back(results[lane]);
    // The pairs of a batch may differ even in their graphs.
    if (states_for_lanes(lattices[lane]) != states_for_lanes(lattices[0])) return false;
  }
  const bool has_one_match = lattices[0].states == FreeEndPairs<1>::kStates;
  return has_one_match ? find_matches<1>(lattices, thresholds, outputs)
                       : find_matches<4>(lattices, thresholds, outputs);
}

}  // namespace jaxalign
