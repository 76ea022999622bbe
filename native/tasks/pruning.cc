// Felsenstein's pruning, and its derivatives by the same steps in reverse. It computes in float64.
#include <vector>

#include "call/interrupts.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

constexpr int kBlockSites = 16;  // that go through the tree together, so that each matrix is read once for them all
// A site's partials are raised by a power of two whenever their sum falls this low.
constexpr double kLow = 0x1p-128;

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
    return parents.rows > 0 && lie_within(tips, 0, parents.rows) && lie_within(symbols, -1, table.rows);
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
};

// `kStates` is 0 if their number is known only at run time.
template <int kStates>
class Pruner {
 public:
  Pruner(const Problem& problem, const Slopes* slopes)
      : problem_(problem),
        slopes_(slopes),
        nodes_(problem.parents.rows),
        width_(problem.root.size()),
        block_(kBlockSites * width_),
        matrices_(problem.matrices.size()),
        transposed_(matrices_.size()),
        by_matrices_(slopes ? matrices_.size() : 0),
        partials_(nodes_ * block_),
        messages_(partials_.size()),
        earlier_(slopes ? partials_.size() : 0),
        adjoints_(earlier_.size()),
        scales_(nodes_ * kBlockSites) {
    const int64_t square = states() * states();
    for (int64_t first = 0; first < problem.matrices.size(); first += square) {
      for (int a = 0; a < states(); ++a) {
        for (int b = 0; b < states(); ++b) {
          matrices_[first + a * states() + b] = problem.matrices[first + a * states() + b];
          transposed_[first + b * states() + a] = matrices_[first + a * states() + b];
        }
      }
    }
  }

  // Writes the log-likelihood of each site, and returns their weighted sum.
  double run(const Reals& site_logs) {
    double total = 0;
    for (int64_t first = 0; first < site_logs.rows; first += kBlockSites) {
      check_for_interrupt();
      sites_ = static_cast<int>(std::min<int64_t>(kBlockSites, site_logs.rows - first));
      observe(first);
      for (int64_t node = 0; node + 1 < nodes_; ++node) ascend(node);
      for (int site = 0; site < sites_; ++site) {
        const double log_likelihood = finish(site, problem_.weights[first + site]);
        site_logs.set(first + site, log_likelihood);
        if (problem_.weights[first + site] != 0) total += problem_.weights[first + site] * log_likelihood;
      }
      if (!slopes_) continue;
      for (int64_t node = nodes_ - 2; node >= 0; --node) descend(node);
      if (slopes_->table.rows > 0) add_to_table(first);
    }
    for (size_t k = 0; k < by_matrices_.size(); ++k) slopes_->matrices.set(k, by_matrices_[k]);
    return total;
  }

 private:
  int states() const { return kStates ? kStates : static_cast<int>(problem_.root.columns); }
  double* at(std::vector<double>& array, int64_t node, int site) {
    return array.data() + node * block_ + site * width_;
  }

  // The sum of a matrix's rows, each times its entry of `factors`.
  void combine(const double* __restrict matrix, const double* __restrict factors, double* __restrict sum) const {
    for (int b = 0; b < states(); ++b) sum[b] = factors[0] * matrix[b];
    for (int a = 1; a < states(); ++a) {
      for (int b = 0; b < states(); ++b) sum[b] += factors[a] * matrix[a * states() + b];
    }
  }

  void add_outer_product(const double* __restrict x, const double* __restrict y, double* __restrict matrix) const {
    for (int a = 0; a < states(); ++a) {
      for (int b = 0; b < states(); ++b) matrix[a * states() + b] += x[a] * y[b];
    }
  }

  void observe(int64_t first) {
    std::fill(partials_.begin(), partials_.end(), 1.0);
    std::fill_n(raised_, kBlockSites, 0);
    for (int64_t row = 0; row < problem_.tips.rows; ++row) {
      for (int site = 0; site < sites_; ++site) {
        const int64_t symbol = problem_.symbols[row * problem_.symbols.columns + first + site];
        double* partial = at(partials_, problem_.tips[row], site);
        for (int a = 0; symbol >= 0 && a < states(); ++a) {
          const double likelihood = problem_.table[symbol * states() + a];
          for (int64_t k = a; k < width_; k += states()) partial[k] = likelihood;
        }
      }
    }
  }

  // Multiplies what a node says at the top of its branch into its parent's partials.
  void ascend(int64_t node) {
    const int64_t parent = problem_.parents[node];
    if (slopes_) std::copy_n(at(partials_, parent, 0), block_, at(earlier_, node, 0));
    for (int64_t k = 0; k < width_; k += states()) {
      const double* matrix = transposed_.data() + (node * width_ + k) * states();
      for (int site = 0; site < sites_; ++site) {
        combine(matrix, at(partials_, node, site) + k, at(messages_, node, site) + k);
      }
    }
    for (int site = 0; site < sites_; ++site) {
      double* __restrict product = at(partials_, parent, site);
      const double* __restrict message = at(messages_, node, site);
      for (int64_t k = 0; k < width_; ++k) product[k] *= message[k];
      scales_[node * kBlockSites + site] = rescale(product, site);
    }
  }

  double rescale(double* partials, int site) {
    double largest = 0;
    for (int64_t k = 0; k < width_ && largest < kLow; ++k) largest = std::max(largest, partials[k]);
    if (largest >= kLow || largest <= 0) return 1;
    const int power = std::min(-std::ilogb(largest), 1000);
    const double scale = std::ldexp(1.0, power);
    for (int64_t k = 0; k < width_; ++k) partials[k] *= scale;
    raised_[site] += power;
    return scale;
  }

  double finish(int site, double weight) {
    const double* partial = at(partials_, nodes_ - 1, site);
    double likelihood = 0;
    for (int64_t k = 0; k < width_; ++k) likelihood += problem_.root[k] * partial[k];
    const double slope = likelihood == 0 ? 0 : weight / likelihood;
    for (int64_t k = 0; slopes_ && k < width_; ++k) {
      at(adjoints_, nodes_ - 1, site)[k] = slope * problem_.root[k];
      slopes_->root.add(k, slope * partial[k]);
    }
    return std::log(likelihood) - static_cast<double>(raised_[site]) * std::log(2.0);
  }

  // The reverse of `ascend`. The message is replaced by the derivative by it.
  void descend(int64_t node) {
    for (int site = 0; site < sites_; ++site) {
      double* __restrict by_product = at(adjoints_, problem_.parents[node], site);
      double* __restrict message = at(messages_, node, site);
      const double* __restrict earlier = at(earlier_, node, site);
      const double scale = scales_[node * kBlockSites + site];
      for (int64_t k = 0; k < width_; ++k) {
        const double slope = by_product[k] * scale;
        by_product[k] = slope * message[k];
        message[k] = slope * earlier[k];
      }
    }
    for (int64_t k = 0; k < width_; k += states()) {
      const int64_t matrix = (node * width_ + k) * states();
      for (int site = 0; site < sites_; ++site) {
        const double* by_message = at(messages_, node, site) + k;
        add_outer_product(by_message, at(partials_, node, site) + k, by_matrices_.data() + matrix);
        combine(matrices_.data() + matrix, by_message, at(adjoints_, node, site) + k);
      }
    }
  }

  void add_to_table(int64_t first) {
    for (int64_t row = 0; row < problem_.tips.rows; ++row) {
      for (int site = 0; site < sites_; ++site) {
        const int64_t symbol = problem_.symbols[row * problem_.symbols.columns + first + site];
        const double* adjoint = at(adjoints_, problem_.tips[row], site);
        for (int64_t k = 0; symbol >= 0 && k < width_; ++k) {
          slopes_->table.add(symbol * states() + k % states(), adjoint[k]);
        }
      }
    }
  }

  const Problem& problem_;
  const Slopes* slopes_;
  const int64_t nodes_;
  const int64_t width_;  // processes times states
  const int64_t block_;
  std::vector<double> matrices_;
  std::vector<double> transposed_;
  std::vector<double> by_matrices_;
  // These four are by node, site, process and state.
  std::vector<double> partials_;
  std::vector<double> messages_;
  std::vector<double> earlier_;  // the parent's partials before this node's message
  std::vector<double> adjoints_;
  std::vector<double> scales_;
  int64_t raised_[kBlockSites] = {};  // the sum of the powers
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

}  // namespace jaxalign
