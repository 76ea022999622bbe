// Felsenstein's pruning, and its derivatives by the same steps in reverse. It computes in float64.
//
// Each lane of a vector holds a site. Only the message at the top of each branch is kept, so that a block of sites
// stays in the cache, and the way back multiplies a node's messages again.
#include <vector>

#include "call/interrupts.h"
#include "sweep/simd.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

using V = Vector<double>;
constexpr int kVectors = 4;  // that go through the tree together, so that each matrix is read once for them all
constexpr int kBlockSites = kVectors * kLanes<double>;
// Partials are raised by powers of two whenever they all fall below this at any site of the block.
constexpr double kLow = 0x1p-128;

// A number for each site of a block.
struct Sites {
  V part[kVectors];

  Sites() = default;
  Sites(const Sites& other) { *this = other; }

  // The compiler's own copy goes in half vectors, which stalls the next load of a whole one.
  Sites& operator=(const Sites& other) {
    for (int v = 0; v < kVectors; ++v) part[v] = other.part[v];
    return *this;
  }

  double& operator[](int site) { return reinterpret_cast<double*>(part)[site]; }

  static Sites all(double value) {
    Sites sites;
    for (V& v : sites.part) v = broadcast<V>(value);
    return sites;
  }

  Sites operator*(const Sites& other) const {
    Sites product;
    for (int v = 0; v < kVectors; ++v) product.part[v] = part[v] * other.part[v];
    return product;
  }
};

// The sum of the lanes, by adding pairs of them first.
JAXALIGN_INLINE double folded(V v) {
  using Pair = double __attribute__((vector_size(16)));
  Pair pairs[kLanes<double> / 2];
  std::memcpy(pairs, &v, sizeof v);
  for (int k = 1; k < kLanes<double> / 2; ++k) pairs[0] += pairs[k];
  return pairs[0][0] + pairs[0][1];
}

// Whether the first `count` numbers are finite and not negative.
bool are_weights(const Reals& array, int64_t count) {
  const auto all_of = [count](const auto* numbers) {
    int64_t valid = 0;  // a count, since a loop that may stop early is not vectorised
    for (int64_t k = 0; k < count; ++k) valid += (numbers[k] >= 0) & (numbers[k] < INFINITY);
    return valid == count;
  };
  return array.is_double ? all_of(static_cast<double*>(array.data)) : all_of(static_cast<float*>(array.data));
}

struct Problem {
  explicit Problem(Arrays& operands)
      : parents(operands.ints({kAny})),
        tips(operands.ints({kAny})),
        root(operands.reals({kAny, kAny})),
        matrices(operands.reals({parents.rows, root.size() * root.columns})),
        table(operands.reals({kAny, root.columns})),
        symbols(operands.ints({tips.rows, kAny})),
        weights(operands.reals({symbols.columns})) {}

  bool is_valid() const {
    for (int64_t node = 0; node + 1 < parents.rows; ++node) {
      if (parents[node] <= node || parents[node] >= parents.rows) return false;
    }
    const auto lie_within = [](const Ints& array, int64_t low, int64_t stop) {
      return std::all_of(array.data, array.data + array.size(), [&](int32_t k) { return k >= low && k < stop; });
    };
    return parents.rows > 0 && lie_within(tips, 0, parents.rows) && lie_within(symbols, -1, table.rows) &&
           are_weights(root, root.size()) && are_weights(table, table.size()) && are_weights(weights, weights.size()) &&
           are_weights(matrices, matrices.size() - matrices.columns);  // the root's are not used
  }

  const Ints parents;
  const Ints tips;
  const Reals root;  // by process and state
  const Reals matrices;
  const Reals table;
  const Ints symbols;
  const Reals weights;
};

struct Slopes {
  Reals matrices;
  Reals root;
  Reals table;
  Reals posteriors{{0, 0}};  // by node, site and state. If these are wanted, no slope is.
};

// An array in float64: the caller's own if it has that precision, or else a copy.
class Doubles {
 public:
  explicit Doubles(const Reals& source) : source_(source), copy_(source.is_double ? 0 : source.size()) {
    for (size_t k = 0; k < copy_.size(); ++k) copy_[k] = source[k];
  }

  double* data() { return source_.is_double ? static_cast<double*>(source_.data) : copy_.data(); }

  void write_back() const {
    for (size_t k = 0; k < copy_.size(); ++k) source_.set(k, copy_[k]);
  }

 private:
  const Reals source_;
  std::vector<double> copy_;
};

// `kStates` is 0 if their number is known only at run time, and otherwise a multiple of four.
template <int kStates>
class Pruner {
 public:
  Pruner(const Problem& problem, const Slopes* slopes)
      : problem_(problem),
        slopes_(slopes),
        nodes_(problem.parents.rows),
        width_(problem.root.size()),
        children_(nodes_),
        row_of_node_(nodes_, -1),
        matrices_(problem.matrices),
        table_(problem.table),
        by_matrices_(slopes ? slopes->matrices : Reals{{0, 0}}),
        messages_(nodes_ * width_),
        scales_(nodes_),
        is_scaled_(nodes_),
        ones_(states(), 1),
        adjoint_(width_) {
    for (int64_t row = 0; row < problem.tips.rows; ++row) row_of_node_[problem.tips[row]] = row;
    size_t most = 0;
    for (int64_t node = 0; node + 1 < nodes_; ++node) {
      children_[problem.parents[node]].push_back(node);
      most = std::max(most, children_[problem.parents[node]].size());
    }
    products_.resize((most + 1) * width_);
  }

  // Writes the log-likelihood of each site, and returns their weighted sum.
  double run(const Reals& site_logs) {
    double total = 0;
    for (first_ = 0; first_ < site_logs.rows; first_ += kBlockSites) {
      check_for_interrupt();
      sites_ = static_cast<int>(std::min<int64_t>(kBlockSites, site_logs.rows - first_));
      // Padding makes many blocks empty, and they all give the same.
      const bool is_padding = is_empty();
      if (is_padding && padding_ >= 0) {
        for (int site = 0; site < sites_; ++site) site_logs.set(first_ + site, site_logs[padding_]);
        continue;
      }
      padding_ = is_padding ? first_ : padding_;
      raised_ = Sites::all(0);
      for (int64_t node = 0; node + 1 < nodes_; ++node) change<false>(node, partials_of(node, true), message_of(node));
      total += finish(partials_of(nodes_ - 1, true), site_logs);
      for (int64_t node = nodes_ - 1; slopes_ && node >= 0; --node) descend(node);
    }
    by_matrices_.write_back();
    return total;
  }

 private:
  int states() const { return kStates ? kStates : static_cast<int>(problem_.root.columns); }
  Sites* message_of(int64_t node) { return messages_.data() + node * width_; }

  int64_t symbol_at(int64_t node, int site) const {
    const int64_t row = row_of_node_[node];
    return row < 0 || site >= sites_ ? -1 : problem_.symbols[row * problem_.symbols.columns + first_ + site];
  }

  // Whether nothing is seen at any site of the block, and none has a weight.
  bool is_empty() const {
    for (int site = 0; site < sites_; ++site) {
      if (problem_.weights[first_ + site] != 0) return false;
      for (int64_t row = 0; row < problem_.tips.rows; ++row) {
        if (symbol_at(problem_.tips[row], site) >= 0) return false;
      }
    }
    return true;
  }

  // What is seen at the node, times each child's message in turn. Each step's product stays in `products_`.
  Sites* partials_of(int64_t node, bool finds_scales) {
    Sites* product = products_.data();
    if (row_of_node_[node] < 0) {
      std::fill_n(product, width_, Sites::all(1));
    } else {
      observe(node, product);
    }
    for (const int64_t child : children_[node]) {
      const Sites* message = message_of(child);
      Sites* next = product + width_;
      for (int64_t k = 0; k < width_; ++k) next[k] = product[k] * message[k];
      if (finds_scales) find_scale(child, next);
      for (int64_t k = 0; is_scaled_[child] && k < width_; ++k) next[k] = next[k] * scales_[child];
      product = next;
    }
    return product;
  }

  void observe(int64_t node, Sites* partials) {
    for (int v = 0; v < kVectors; ++v) {
      const double* rows[kLanes<double>];
      for (int lane = 0; lane < kLanes<double>; ++lane) {
        const int64_t symbol = symbol_at(node, v * kLanes<double> + lane);
        rows[lane] = symbol < 0 ? ones_.data() : table_.data() + symbol * states();
      }
      for (int a = 0; a < states(); ++a) {
        V likelihoods{};
        for (int lane = 0; lane < kLanes<double>; ++lane) likelihoods[lane] = rows[lane][a];
        for (int64_t k = a; k < width_; k += states()) partials[k].part[v] = likelihoods;
      }
    }
  }

  void find_scale(int64_t child, const Sites* product) {
    Sites largest = product[0];
    for (int64_t k = 1; k < width_; ++k) {
      for (int v = 0; v < kVectors; ++v) largest.part[v] = larger(largest.part[v], product[k].part[v]);
    }
    Integers<double> is_low{};
    for (const V& part : largest.part) is_low |= part < kLow;
    is_scaled_[child] = any(is_low);
    scales_[child] = Sites::all(1);
    for (int site = 0; is_scaled_[child] && site < kBlockSites; ++site) {
      const int power = largest[site] > 0 && largest[site] < 1 ? std::min(-std::ilogb(largest[site]), 1000) : 0;
      scales_[child][site] = std::ldexp(1.0, power);
      raised_[site] += power;
    }
  }

  // The branch's matrices, or their transposes, times `source`.
  template <bool kTransposed>
  void change(int64_t node, const Sites* source, Sites* target) {
    constexpr int kRows = kStates ? (kVectorBytes == 64 ? 4 : 2) : 1;  // as many as the registers hold
    for (int64_t k = 0; k < width_; k += states()) {
      const double* matrix = matrices_.data() + (node * width_ + k) * states();
      for (int a = 0; a < states(); a += kRows) {
        V sums[kRows][kVectors] = {};
        for (int b = 0; b < states(); ++b) {
          for (int r = 0; r < kRows; ++r) {
            const double entry = kTransposed ? matrix[b * states() + a + r] : matrix[(a + r) * states() + b];
            for (int v = 0; v < kVectors; ++v) sums[r][v] += entry * source[k + b].part[v];
          }
        }
        for (int r = 0; r < kRows; ++r) {
          for (int v = 0; v < kVectors; ++v) target[k + a + r].part[v] = sums[r][v];
        }
      }
    }
  }

  // Returns the block's weighted sum, and leaves the derivatives by the root's partials in `adjoint_`.
  double finish(Sites* partials, const Reals& site_logs) {
    double total = 0;
    std::fill(adjoint_.begin(), adjoint_.end(), Sites::all(0));
    for (int site = 0; site < sites_; ++site) {
      double likelihood = 0;
      for (int64_t k = 0; k < width_; ++k) likelihood += problem_.root[k] * partials[k][site];
      const double log_likelihood = std::log(likelihood) - raised_[site] * std::log(2.0);
      const double weight = problem_.weights[first_ + site];
      site_logs.set(first_ + site, log_likelihood);
      if (weight != 0) total += weight * log_likelihood;
      const double slope = likelihood == 0 ? 0 : weight / likelihood;
      for (int64_t k = 0; slopes_ && k < width_; ++k) {
        adjoint_[k][site] = slope * problem_.root[k];
        if (slopes_->root.rows) slopes_->root.add(k, slope * partials[k][site]);
      }
    }
    return total;
  }

  // The node's message has been replaced by the derivative by it. This does the same for its children.
  void descend(int64_t node) {
    Sites* product = partials_of(node, false);
    const bool wants_table = slopes_->table.rows > 0 && row_of_node_[node] >= 0;
    const bool wants_posteriors = slopes_->posteriors.rows > 0;
    if (node + 1 < nodes_) {
      if (!wants_posteriors) add_to_matrices(node, product);
      if (wants_table || wants_posteriors || !children_[node].empty()) {
        change<true>(node, message_of(node), adjoint_.data());
      }
    }
    if (wants_posteriors) write_posteriors(node, product);
    for (auto child = children_[node].rbegin(); child != children_[node].rend(); ++child) {
      product -= width_;
      Sites* message = message_of(*child);
      for (int64_t k = 0; k < width_; ++k) {
        const Sites slope = adjoint_[k] * scales_[*child];
        adjoint_[k] = slope * message[k];
        message[k] = slope * product[k];
      }
    }
    for (int site = 0; wants_table && site < sites_; ++site) {
      const int64_t symbol = symbol_at(node, site);
      for (int64_t k = 0; symbol >= 0 && k < width_; ++k) {
        slopes_->table.add(symbol * states() + k % states(), adjoint_[k][site]);
      }
    }
  }

  // A state's probability is its partial times the derivative by that.
  void write_posteriors(int64_t node, Sites* partials) {
    for (int site = 0; site < sites_; ++site) {
      for (int a = 0; a < states(); ++a) {
        double sum = 0;
        for (int64_t k = a; k < width_; k += states()) sum += adjoint_[k][site] * partials[k][site];
        slopes_->posteriors.set(node * slopes_->posteriors.columns + (first_ + site) * states() + a, sum);
      }
    }
  }

  // Each entry's derivative is a sum over the sites, of the derivative by the message times the partial.
  void add_to_matrices(int64_t node, const Sites* partials) {
    for (int64_t k = 0; k < width_; k += states()) {
      double* matrix = by_matrices_.data() + (node * width_ + k) * states();
      for (int a = 0; a < states(); ++a) {
        const Sites& slope = message_of(node)[k + a];
        for (int b = 0; b < states(); ++b) {
          V sum{};
          for (int v = 0; v < kVectors; ++v) sum += slope.part[v] * partials[k + b].part[v];
          matrix[a * states() + b] += folded(sum);
        }
      }
    }
  }

  const Problem& problem_;
  const Slopes* slopes_;
  const int64_t nodes_;
  const int64_t width_;  // processes times states
  std::vector<std::vector<int64_t>> children_;
  std::vector<int64_t> row_of_node_;
  Doubles matrices_;
  Doubles table_;
  Doubles by_matrices_;
  std::vector<Sites> messages_;  // by node, process and state
  std::vector<Sites> scales_;    // by which the parent's product was raised when it took this node's message
  std::vector<char> is_scaled_;
  std::vector<double> ones_;
  std::vector<Sites> products_;
  std::vector<Sites> adjoint_;
  Sites raised_;  // the sum of the powers
  int64_t first_ = 0;
  int64_t padding_ = -1;  // a site of the first empty block
  int sites_ = 0;
};

double prune(const Problem& problem, const Slopes* slopes, const Reals& site_logs) {
  if (problem.root.columns == 4) return Pruner<4>(problem, slopes).run(site_logs);
  if (problem.root.columns == 20) return Pruner<20>(problem, slopes).run(site_logs);
  return Pruner<0>(problem, slopes).run(site_logs);
}

}  // namespace

void pruning(Arrays& operands, Arrays& results) {
  const Problem problem(operands);
  require(problem.root.size() > 0, "there must be a process and a state");
  const Reals total = results.reals({});
  const Reals site_logs = results.reals({problem.symbols.columns});
  const bool has_slopes = results.has_more();
  const bool is_valid = problem.is_valid();
  Slopes slopes;
  if (has_slopes) {
    slopes.matrices = results.reals({problem.matrices.rows, problem.matrices.columns});
    slopes.root = results.reals({problem.root.rows, problem.root.columns});
    slopes.table = results.reals({kAny, problem.table.columns});
    require(slopes.table.rows == 0 || slopes.table.rows == problem.table.rows, "the table's slopes do not match it");
    for (const Reals& array : {slopes.matrices, slopes.root, slopes.table}) array.fill(is_valid ? 0 : kNaN);
  }
  site_logs.fill(kNaN);
  total.set(0, is_valid ? prune(problem, has_slopes ? &slopes : nullptr, site_logs) : kNaN);
}

void node_posteriors(Arrays& operands, Arrays& results) {
  const Problem problem(operands);
  require(problem.root.size() > 0, "there must be a process and a state");
  const Reals total = results.reals({});
  const Reals site_logs = results.reals({problem.symbols.columns});
  const Reals none{{0, 0}};
  const Slopes slopes{none, none, none, results.reals({problem.parents.rows, site_logs.rows * problem.root.columns})};
  const bool is_valid = problem.is_valid();
  site_logs.fill(kNaN);
  slopes.posteriors.fill(is_valid ? 0 : kNaN);
  total.set(0, is_valid ? prune(problem, &slopes, site_logs) : kNaN);
}

}  // namespace jaxalign
