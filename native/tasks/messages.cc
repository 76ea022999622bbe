// A node's partials from those of two neighbours, as jaxalign/phylo/_state.py defines them.
//
// Each lane of a vector holds a residue.
#include "tasks/messages.h"

#include "sweep/transpose.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

using V = Vector<float>;
constexpr int kParts = 2;  // vectors that go through a branch together, so that its matrices are read once for them all
constexpr int kBlock = kParts * kLanes<float>;

// Carries blocks of residues along one branch.
class Carrier {
 public:
  Carrier(const Branches& branches, int branch)
      : size_(branches.root.size()),
        letters_(branches.root.columns),
        partials_(static_cast<const float*>(branches.partials[branch].data)),
        root_(size_),
        matrices_(size_ * letters_),
        sent_(kParts * size_),
        arrived_(kParts * size_) {
    for (int64_t d = 0; d < size_; ++d) root_[d] = static_cast<float>(branches.root[d]);
    const int64_t entries = size_ * letters_;
    for (int64_t k = 0; k < entries; ++k) matrices_[k] = static_cast<float>(branches.matrices[branch * entries + k]);
  }

  // The odds from a block of sources, by part and then by process and letter. They are 1 for a source of -1.
  V* carried(const int32_t* sources) {
    gather(sources);
    if (letters_ % 4 == 0) {
      change<4>();
    } else {
      change<1>();
    }
    for (int part = 0; part < kParts; ++part) {
      V* const odds = arrived_.data() + part * size_;
      V total{};
      for (int64_t d = 0; d < size_; ++d) total += root_[d] * odds[d];
      const V scale = 1 / larger(total, broadcast<V>(std::numeric_limits<float>::min()));
      const auto is_linked = load<Integers<float>>(sources + part * kLanes<float>) >= 0;
      for (int64_t d = 0; d < size_; ++d) odds[d] = is_linked ? odds[d] * scale : broadcast<V>(1);
    }
    return arrived_.data();
  }

 private:
  void gather(const int32_t* sources) {
    for (int part = 0; part < kParts; ++part) {
      const float* rows[kLanes<float>];
      for (int lane = 0; lane < kLanes<float>; ++lane) {
        rows[lane] = partials_ + std::max(sources[part * kLanes<float> + lane], 0) * size_;
      }
      V* const sent = sent_.data() + part * size_;
      int d = 0;
      for (; d + kRun<float> <= size_; d += kRun<float>) load_runs<float>(rows, d, sent + d);
      for (; d < size_; ++d) {
        for (int lane = 0; lane < kLanes<float>; ++lane) sent[d][lane] = rows[lane][d];
      }
    }
  }

  template <int kRows>
  void change() {
    for (int64_t first = 0; first < size_; first += letters_) {
      for (int64_t d = first; d < first + letters_; d += kRows) {
        V sums[kRows][kParts] = {};
        for (int64_t letter = 0; letter < letters_; ++letter) {
          for (int r = 0; r < kRows; ++r) {
            const float entry = matrices_[(d + r) * letters_ + letter];
            for (int part = 0; part < kParts; ++part) sums[r][part] += entry * sent_[part * size_ + first + letter];
          }
        }
        for (int r = 0; r < kRows; ++r) {
          for (int part = 0; part < kParts; ++part) arrived_[part * size_ + d + r] = sums[r][part];
        }
      }
    }
  }

  const int64_t size_, letters_;
  const float* const partials_;
  std::vector<float> root_, matrices_;
  std::vector<V> sent_, arrived_;
};

// Writes the first `count` lanes of `size` vectors as rows, one after the other.
void store_as_rows(V* vectors, int64_t size, int64_t count, float* rows) {
  int64_t d = 0;
  for (; count >= kLanes<float> && d + kRun<float> <= size; d += kRun<float>) {
    transpose_squares<float>(vectors + d);
    for (int lane = 0; lane < kLanes<float>; ++lane) {
      const float* run = reinterpret_cast<const float*>(vectors + d + lane % kRun<float>) + lane - lane % kRun<float>;
      std::memcpy(rows + lane * size + d, run, sizeof(Quad));
    }
  }
  for (; d < size; ++d) {
    for (int lane = 0; lane < std::min<int64_t>(count, kLanes<float>); ++lane) rows[lane * size + d] = vectors[d][lane];
  }
}

}  // namespace

std::vector<float> arriving(const Branches& branches, int branch, int64_t count, int64_t stride) {
  const int64_t size = branches.root.size();
  std::vector<float> arrived(size * stride);
  Carrier carrier(branches, branch);
  for (int64_t first = 0; first < count; first += kBlock) {
    int32_t sources[kBlock];
    for (int k = 0; k < kBlock; ++k) sources[k] = first + k < count ? static_cast<int32_t>(first + k) : -1;
    const V* odds = carrier.carried(sources);
    for (int part = 0; part < kParts; ++part) {
      for (int64_t d = 0; d < size; ++d) store(&arrived[d * stride + first + part * kLanes<float>], *odds++);
    }
  }
  return arrived;
}

void multiply_arriving(const Branches& branches, const int32_t* sources, int64_t count, float* products) {
  const int64_t size = branches.root.size();
  Carrier carriers[2] = {{branches, 0}, {branches, 1}};
  for (int64_t first = 0; first < count; first += kBlock) {
    int32_t own[2][kBlock];
    bool is_any_linked = false;
    for (int branch = 0; branch < 2; ++branch) {
      for (int k = 0; k < kBlock; ++k) {
        own[branch][k] = first + k < count ? sources[branch * count + first + k] : -1;
        is_any_linked |= own[branch][k] >= 0;
      }
    }
    if (!is_any_linked) {
      std::fill(products + first * size, products + std::min(first + kBlock, count) * size, 1.0f);
      continue;
    }
    V* const product = carriers[0].carried(own[0]);
    const V* const second = carriers[1].carried(own[1]);
    for (int64_t k = 0; k < kParts * size; ++k) product[k] *= second[k];
    for (int64_t row = first, part = 0; part < kParts && row < count; row += kLanes<float>, ++part) {
      store_as_rows(product + part * size, size, count - row, products + row * size);
    }
  }
}

void node_partials(Arrays& operands, Arrays& results) {
  const Ints sources = operands.ints({2, kAny});
  const int64_t capacity = sources.columns;
  Branches branches;
  branches.root = operands.reals({kAny, kAny});
  const int64_t size = branches.root.size();
  branches.matrices = operands.reals({2, size * branches.root.columns});
  for (int branch = 0; branch < 2; ++branch) {
    branches.partials[branch] = operands.reals({capacity * size});
    require(!branches.partials[branch].is_double, "the partials must be in float32");
  }
  const Ints linked = results.ints({});
  const Reals found = results.reals({capacity * size});
  require(!found.is_double, "the partials must be in float32");
  linked[0] = 0;
  for (int64_t k = 0; k < sources.size(); ++k) {
    require(sources[k] < capacity, "a residue is linked with one beyond the capacity");
    linked[0] += sources[k] >= 0;
  }
  multiply_arriving(branches, sources.data, capacity, static_cast<float*>(found.data));
}

}  // namespace jaxalign
