// The log total and its derivatives with a pair in each lane.
#include <cstring>
#include <tuple>

#include "lanes/backward.h"
#include "lanes/groups.h"
#include "tasks/partial_outputs.h"

namespace jaxalign {
namespace {

// With more padding than these leave, the pairs are faster one at a time.
constexpr double kLeastFilledIfXIsShared = 0.45;
constexpr double kLeastFilled = 0.7;
constexpr size_t kFewestGroups = 2;  // of pairs that share no x. One would leave the other cores idle.

bool fits_a_lane(const Lattice& lattice) {
  const Band& band = lattice.band;
  return lattice.is_valid && band.is_whole() && std::min(band.n, band.m) > 0 &&
         std::max(band.n, band.m) <= kLongestInLanes && has_three_plain_states(lattice) &&
         lattice.emissions[kMatch].table.size() <= kLargestTableInLanes && Balance::is_possible(lattice);
}

// Negative, zero or positive, as `memcmp` is.
int compare_x(const Candidate& a, const Candidate& b) {
  if (a.n != b.n) return b.n - a.n;
  return a.x == b.x ? 0 : std::memcmp(a.x, b.x, a.n * sizeof(int32_t));
}

std::vector<Lattice> read_lattices(std::vector<Arrays>& operands) {
  std::vector<Lattice> lattices;
  lattices.reserve(operands.size());
  for (Arrays& own : operands) lattices.push_back(read_lattice(own));
  return lattices;
}

template <class Real>
bool find_totals(const std::vector<Lattice>& lattices, std::vector<Arrays>& results) {
  clear_range_flags();
  LanePairs<Real> pairs(lattices);
  LaneForward<Real> forward(pairs, false);
  if (!pairs.has_valid_tables || !forward.run()) return false;
  for (size_t lane = 0; lane < results.size(); ++lane) results[lane].reals({}).set(0, forward.log_total(lane));
  return true;
}

template <class Real>
void write_lane(const LaneForward<Real>& forward, const LaneBackward<Real>& backward, int lane,
                const PartialOutputs& outputs) {
  const LanePairs<Real>& pairs = forward.pairs;
  const Lattice& lattice = pairs.lattice(lane);
  const Balance& balance = pairs.balances[lane];
  outputs.log_total.set(0, forward.log_total(lane));
  outputs.fill(0);
  for (int from = 0; from < 3; ++from) {
    write_partial(backward.by_start[from][lane] * balance.on_entering[from], from, lattice.start, outputs.start);
    write_partial(backward.by_end(from, lane) * balance.on_leaving[from], from, lattice.end, outputs.end);
    for (int to = 0; to < 3; ++to) {
      if (!lattice.is_linked(from, to)) continue;
      const double partial =
          backward.by_transitions[from][to][lane] * balance.on_leaving[from] * balance.on_entering[to];
      write_partial(partial, 3 * from + to, lattice.transitions, outputs.transitions);
    }
  }
  if (outputs.emissions.empty()) return;
  const Reals& table = lattice.emissions[kMatch].table;
  for (int64_t y_symbol = 0; y_symbol < table.columns; ++y_symbol) {
    const Real* partials = &backward.by_tables[pairs.place_of(lane, y_symbol)];
    for (size_t symbol = 0; symbol < pairs.original.size(); ++symbol) {
      const int64_t index = pairs.original[symbol] * table.columns + y_symbol;
      write_partial(partials[symbol] * balance.on_emitting, index, table, outputs.emissions[0]);
    }
  }
}

template <class Real>
bool find_partials(const std::vector<Lattice>& lattices, const std::vector<PartialOutputs>& outputs) {
  double negligible = 1;
  for (size_t lane = 0; lane < lattices.size(); ++lane) {
    negligible = std::min(negligible, negligible_count(lattices[lane], outputs[lane].wanted));
  }
  clear_range_flags();
  LanePairs<Real> pairs(lattices);
  LaneForward<Real> forward(pairs, true);
  if (!pairs.has_valid_tables || !forward.run()) return false;
  LaneBackward<Real> backward(forward, static_cast<Real>(negligible));
  if (!backward.run()) return false;
  for (size_t lane = 0; lane < lattices.size(); ++lane) write_lane(forward, backward, lane, outputs[lane]);
  return true;
}

}  // namespace

std::vector<Group> groups_of_three_states(const Call& call, int64_t pairs) {
  std::vector<Candidate> candidates;
  size_t lanes = 0;
  for (int64_t pair = 0; pair < pairs; ++pair) {
    Arrays operands(call.operands, call.results[0].shape, pair);
    const Lattice lattice = read_lattice(operands);
    if (!lattice.band.is_whole() || !has_three_plain_states(lattice)) return {};  // and so are the others
    if (!fits_a_lane(lattice)) continue;
    candidates.push_back({lattice.band.n, lattice.band.m, pair, lattice.emissions[kMatch].x_symbols.data});
    lanes = lattice.is_double ? kLanes<double> : kLanes<float>;
  }
  std::sort(candidates.begin(), candidates.end(), [](const Candidate& a, const Candidate& b) {
    const int order = compare_x(a, b);
    return order != 0 ? order < 0 : std::tie(b.m, a.pair) < std::tie(a.m, b.pair);
  });

  // Pairs that share their x are the fastest, so they are taken first.
  std::vector<Group> groups;
  std::vector<Candidate> others;
  for (auto first = candidates.begin(); first != candidates.end();) {
    Group group;
    int columns = 0;
    for (auto next = first; next != candidates.end() && group.size() < lanes && compare_x(*first, *next) == 0; ++next) {
      group.push_back(next->pair);
      columns += next->m;
    }
    const bool is_worthwhile = group.size() > 1 && columns >= kLeastFilledIfXIsShared * lanes * first->m;
    if (!is_worthwhile) others.push_back(*first);
    first += is_worthwhile ? group.size() : 1;
    if (is_worthwhile) groups.push_back(std::move(group));
  }
  if (others.empty() || others.size() < kFewestGroups * lanes) return groups;
  for (Group& group : with_like_lengths(std::move(others), lanes, kLeastFilled)) groups.push_back(std::move(group));
  return groups;
}

bool totals_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results) {
  const std::vector<Lattice> lattices = read_lattices(operands);
  return lattices[0].is_double ? find_totals<double>(lattices, results) : find_totals<float>(lattices, results);
}

bool partials_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results) {
  const std::vector<Lattice> lattices = read_lattices(operands);
  std::vector<PartialOutputs> outputs;
  for (size_t lane = 0; lane < lattices.size(); ++lane) {
    outputs.push_back(read_partial_outputs(lattices[lane], operands[lane].ints({3}), results[lane]));
  }
  return lattices[0].is_double ? find_partials<double>(lattices, outputs) : find_partials<float>(lattices, outputs);
}

}  // namespace jaxalign
