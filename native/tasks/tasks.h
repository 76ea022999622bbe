// What the kernel can do with one pair. jaxalign/dp/_tasks.py says what each reads and writes, in the same order.
#pragma once

#include <cmath>
#include <limits>

#include "call/arrays.h"
#include "sweep/lattice.h"

namespace jaxalign {

using Task = void (*)(Arrays& operands, Arrays& results);

void total(Arrays& operands, Arrays& results);
void partials(Arrays& operands, Arrays& results);
void posteriors(Arrays& operands, Arrays& results);
void sparse_matches(Arrays& operands, Arrays& results);
void extent(Arrays& operands, Arrays& results);
void decode(Arrays& operands, Arrays& results);
void best_matching(Arrays& operands, Arrays& results);
void best_path(Arrays& operands, Arrays& results);
void sample_paths(Arrays& operands, Arrays& results);
void follow(Arrays& operands, Arrays& results);
void chop_total(Arrays& operands, Arrays& results);
void best_chain(Arrays& operands, Arrays& results);       // of sparse matches, as jaxalign/dp/_chain.py says
void large_entries(Arrays& operands, Arrays& results);    // of a sparse product, as jaxalign/dp/_products.py says
void pruning(Arrays& operands, Arrays& results);          // of a tree, as jaxalign/dp/pruning/_pruning.py says
void node_posteriors(Arrays& operands, Arrays& results);  // as jaxalign/dp/pruning/_node_states.py says

// Some tasks are faster for a group of pairs at once. One that returns false leaves its pairs to be done one by one.
using Group = std::vector<int64_t>;
struct GroupTask {
  std::vector<Group> (*find_groups)(const Call& call, int64_t pairs) = nullptr;
  bool (*compute)(std::vector<Arrays>& operands, std::vector<Arrays>& results) = nullptr;
};

std::vector<Group> groups_of_three_states(const Call& call, int64_t pairs);
bool totals_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results);
bool partials_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results);

std::vector<Group> groups_with_free_ends(const Call& call, int64_t pairs);
bool matches_in_lanes(std::vector<Arrays>& operands, std::vector<Arrays>& results);

// For a lattice in logarithms, as jaxalign/dp/logs/_log_sums.py and _log_paths.py say.
void log_total(Arrays& operands, Arrays& results);
void log_counts(Arrays& operands, Arrays& results);
void count_changes(Arrays& operands, Arrays& results);
void log_best_path(Arrays& operands, Arrays& results);
void log_sample_paths(Arrays& operands, Arrays& results);

// For the Markov chain on trees. The files of jaxalign/phylo define them.
void branch_steps(Arrays& operands, Arrays& results);
void letter_slopes(Arrays& operands, Arrays& results);
void first_history(Arrays& operands, Arrays& results);
void realign(Arrays& operands, Arrays& results);
void regraft(Arrays& operands, Arrays& results);

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

inline bool needs_a_sweep(const Lattice& lattice) {
  return lattice.is_valid && !lattice.has_no_columns();
}

// The log total of a lattice that needs no sweep.
inline double log_total_without_sweep(const Lattice& lattice) {
  return lattice.is_valid ? std::log(lattice.empty[0]) : kNaN;
}

// A share of the total that changes no sum in the lattice's precision.
inline double rounding_error(const Lattice& lattice) {
  return (lattice.is_double ? 0x1p-52 : 0x1p-23) / 16;
}

}  // namespace jaxalign
