// Which pairs of a batch share a vector. All its lanes sweep the largest matrix, so their lengths should be alike.
#pragma once

#include <algorithm>
#include <cmath>

#include "tasks/tasks.h"

namespace jaxalign {

struct Candidate {
  int n;
  int m;
  int64_t pair;
  const int32_t* x = nullptr;
};

// Sorts the pairs into slabs by n, and each slab by m. A group counts if its pairs fill enough of its lanes' cells.
inline std::vector<Group> with_like_lengths(std::vector<Candidate> candidates, size_t lanes, double least_filled) {
  const auto at = [&](size_t place) { return candidates.begin() + std::min(place, candidates.size()); };
  std::stable_sort(candidates.begin(), candidates.end(), [](const auto& a, const auto& b) { return a.n > b.n; });
  const size_t slab = lanes * std::ceil(std::sqrt(1.0 * candidates.size() / lanes));
  for (size_t first = 0; first < candidates.size(); first += slab) {
    std::stable_sort(at(first), at(first + slab), [](const auto& a, const auto& b) { return a.m > b.m; });
  }

  std::vector<Group> groups;
  for (size_t first = 0; first < candidates.size(); first += lanes) {
    Group group;
    int n = 0;
    int m = 0;
    double cells = 0;
    for (auto own = at(first); own != at(first + lanes); ++own) {
      group.push_back(own->pair);
      n = std::max(n, own->n);
      m = std::max(m, own->m);
      cells += own->n * own->m;
    }
    if (cells >= least_filled * lanes * n * m) groups.push_back(std::move(group));
  }
  return groups;
}

}  // namespace jaxalign
