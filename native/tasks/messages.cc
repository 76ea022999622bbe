// A node's partials from those of two neighbours, as jaxalign/phylo/_state.py defines them.
#include "tasks/messages.h"

#include "tasks/tasks.h"

namespace jaxalign {

std::vector<float> arriving(const Reals& root, const Reals& matrices, int branch, const Reals& partials,
                            int64_t count) {
  const int64_t size = root.size(), letters = root.columns;
  const float* own = static_cast<const float*>(partials.data);
  std::vector<float> sent(size * count), arrived(size * count, 0), totals(count, 0);
  for (int64_t k = 0; k < count; ++k) {
    for (int64_t d = 0; d < size; ++d) sent[d * count + k] = own[k * size + d];
  }
  for (int64_t d = 0; d < size; ++d) {
    for (int64_t letter = 0; letter < letters; ++letter) {
      const auto weight = static_cast<float>(matrices[(branch * size + d) * letters + letter]);
      add_scaled(arrived.data() + d * count, sent.data() + (d - d % letters + letter) * count, weight, count);
    }
    add_scaled(totals.data(), arrived.data() + d * count, static_cast<float>(root[d]), count);
  }
  for (float& total : totals) total = 1 / std::max(total, std::numeric_limits<float>::min());
  for (int64_t d = 0; d < size; ++d) {
    for (int64_t k = 0; k < count; ++k) arrived[d * count + k] *= totals[k];
  }
  return arrived;
}

void node_partials(Arrays& operands, Arrays& results) {
  const Ints sources = operands.ints({2, kAny});
  const int64_t capacity = sources.columns;
  const Reals root = operands.reals({kAny, kAny});
  const int64_t size = root.size();
  const Reals matrices = operands.reals({2, size * root.columns});
  const Reals partials[2] = {operands.reals({capacity * size}), operands.reals({capacity * size})};
  const Ints linked = results.ints({});
  const Reals found = results.reals({capacity * size});
  require(!partials[0].is_double && !partials[1].is_double && !found.is_double, "the partials must be in float32");
  float* const products = static_cast<float*>(found.data);
  found.fill(1);
  linked[0] = 0;
  for (int branch = 0; branch < 2; ++branch) {
    const int32_t* const own = sources.data + branch * capacity;
    int64_t count = 0;
    for (int64_t k = 0; k < capacity; ++k) count = std::max(count, int64_t{own[k]} + 1);
    require(count <= capacity, "a residue is linked with one beyond the capacity");
    const std::vector<float> arrived = arriving(root, matrices, branch, partials[branch], count);
    for (int64_t k = 0; k < capacity; ++k) {
      if (own[k] < 0) continue;
      ++linked[0];
      for (int64_t d = 0; d < size; ++d) products[k * size + d] *= arrived[d * count + own[k]];
    }
  }
}

}  // namespace jaxalign
