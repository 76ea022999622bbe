// The three branches around an inner node of a tree, as jaxalign/phylo/_star_lattice.py defines their lattice.
//
// It has 26 states, but a row's own kind leaves only a few of them possible: five, in most rows. So this sweeps row
// by row over those alone, in float64, which is many times faster than the sweep for any graph.
#include <array>
#include <vector>

#include "call/interrupts.h"
#include "sweep/simd.h"
#include "tasks/messages.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

// What a column holds on one branch, as the node sees it.
constexpr int kBoth = 0, kNeighbour = 1, kNode = 2, kEdge = 3, kNoPart = -1;
// A state is the latest column of each branch. The last, a residue of the node alone, is summed out.
constexpr int kSilent = 26, kEnd = 26, kStates = 27;
constexpr int kBlock = 32;  // columns whose odds are summed in registers
constexpr int kMostInserts = 6;
constexpr size_t kMostKept = 1 << 22;
constexpr int kRowsBetweenRescalings = 4;

using Triple = std::array<int, 3>;
using V = Vector<double>;

// A row's values have zeros after them, up to a whole number of vectors.
int64_t padded(int64_t width) {
  return (width + kLanes<double> - 1) / kLanes<double> * kLanes<double>;
}

// A weighted sum of the values of several states.
class Mixture {
 public:
  void add(const double* values, double weight) {
    values_[count_] = values;
    weights_[count_] = weight;
    count_ += weight != 0;
  }

  // It reads up to one vector past the last of `count` values.
  void write(double* to, int64_t count) const {
    const V places = lane_numbers<V>();
    for (int64_t k = 0; k < count; k += kLanes<double>) {
      V sum{};
      for (int u = 0; u < count_; ++u) sum += weights_[u] * load<V>(values_[u] + k);
      store(to + k, places < static_cast<double>(count - k) ? sum : V{});
    }
  }

 private:
  const double* values_[kStates];
  double weights_[kStates];
  int count_ = 0;
};

Triple state_of(int state) {
  return {state / 9, state / 3 % 3, state % 3};
}

Triple column_of(int state) {
  const Triple own = state_of(state);
  Triple column = {kNoPart, kNoPart, kNoPart};
  for (int branch = 2; branch >= 0; --branch) {
    if (own[branch] != kNeighbour) continue;
    column[branch] = kNeighbour;
    return column;
  }
  return own;
}

bool has_residue(int state, int branch) {
  const int column = column_of(state)[branch];
  return column == kBoth || column == kNeighbour;
}

// Bit k says whether neighbour k has a residue. It is 0 for a state that emits only y.
int kind_of(int state) {
  return has_residue(state, 0) + 2 * has_residue(state, 1);
}

bool follows(int before, int after) {
  for (int branch = 0; branch < 3; ++branch) {
    if (column_of(after)[branch] == kNoPart && state_of(before)[branch] != state_of(after)[branch]) return false;
  }
  return true;
}

// What does not depend on the weights.
struct Graph {
  std::array<Triple, kStates> columns;
  bool can_follow[kStates][kStates];
  // For each kind of row, and for row 0: the states that enter it, and those that move along it.
  std::array<std::vector<int>, 4> entering, inserting;

  Graph() {
    for (int u = 0; u < kStates; ++u) {
      columns[u] = column_of(u);
      for (int v = 0; v < kStates; ++v) can_follow[u][v] = follows(u, v);
      if (u != kSilent && kind_of(u)) entering[kind_of(u)].push_back(u);
    }
    entering[0] = {0};
    for (int kind = 0; kind < 4; ++kind) {
      for (int v = 0; v < kSilent; ++v) {
        bool is_reached = can_follow[kSilent][v];
        for (const int u : entering[kind]) is_reached |= can_follow[u][v];
        if (!kind_of(v) && is_reached) inserting[kind].push_back(v);
      }
    }
  }
};

const Graph kGraph;

struct Transitions {
  double direct[kStates][kStates], summed[kStates][kStates], again;

  explicit Transitions(const Reals& steps) {
    double to_silent[kStates];
    for (int u = 0; u < kStates; ++u) {
      const Triple own = state_of(u);
      const auto weight = [&](const Triple& column) {
        double product = 1;
        for (int k = 0; k < 3; ++k) product *= column[k] == kNoPart ? 1 : steps[16 * k + 4 * own[k] + column[k]];
        return product;
      };
      for (int v = 0; v < kSilent; ++v) direct[u][v] = kGraph.can_follow[u][v] ? weight(kGraph.columns[v]) : 0;
      direct[u][kEnd] = weight({kEdge, kEdge, kEdge});
      to_silent[u] = weight(kGraph.columns[kSilent]);
    }
    again = to_silent[kSilent];
    for (int u = 0; u < kStates; ++u) {
      const double detour = to_silent[u] / (1 - again);
      for (int v = 0; v < kStates; ++v) summed[u][v] = direct[u][v] + detour * direct[kSilent][v];
    }
  }
};

struct Problem {
  Ints lengths, has, is_matched, passed, is_barred, first, stop, is_above, keeps_homology;
  Reals steps, refunds;
  Branches branches;
  int64_t capacity, n, m;

  explicit Problem(Arrays& operands) {
    lengths = operands.ints({2});
    has = operands.ints({2, kAny});
    capacity = has.columns;
    is_matched = operands.ints({capacity});
    passed = operands.ints({capacity});
    is_barred = operands.ints({capacity});
    first = operands.ints({capacity / kGroupRows + 1});
    stop = operands.ints({first.rows});
    is_above = operands.ints({3});
    steps = operands.reals({3, 16});
    refunds = operands.reals({3});
    branches.root = operands.reals({kAny, kAny});
    branches.matrices = operands.reals({3, branches.root.size() * branches.root.columns});
    for (Reals& own : branches.partials) {
      own = operands.reals({capacity * branches.root.size()});
      require(!own.is_double, "the partials must be in float32");
    }
    keeps_homology = operands.ints({});
    n = lengths[0];
    m = lengths[1];
  }

  int kind_of_row(int64_t i) const { return i ? (has[i - 1] != 0) + 2 * (has[capacity + i - 1] != 0) : 0; }

  bool is_valid() const {
    if (n < 0 || n > capacity || m < 0 || m > capacity || first[0] != 0 || stop[n / kGroupRows] != m + 1) return false;
    for (int64_t group = 0; group <= n / kGroupRows; ++group) {
      if (first[group] >= stop[group] || stop[group] > m + 1) return false;
      if (group && (first[group] < first[group - 1] || stop[group] < stop[group - 1])) return false;
    }
    for (int64_t i = 1; i <= n; ++i) {
      if (!kind_of_row(i)) return false;
    }
    return true;
  }
};

class Forward {
 public:
  Forward(const Problem& problem, std::vector<double>& space)
      : p_(problem), transitions_(problem.steps), values_(space) {
    weigh_letters();
    may_insert_.assign(p_.m + 1, 1);
    for (int64_t i = 0; i < p_.n; ++i) {
      if (is_held(i)) may_insert_[p_.passed[i]] = 0;
    }
    lay_out_rows();
    values_[0] = 1;
    for (int64_t i = 0; i <= p_.n; ++i) sweep_row(i);
  }

  double log_total() const { return std::log(weights_before(p_.n, p_.m, kEnd).back()) + log_scale_; }

  // The states of a path, from the last to the first.
  std::vector<int> drawn(const Reals& uniforms) const {
    std::vector<int> states;
    for (int64_t i = p_.n, j = p_.m; i + j > 0;) {
      const auto sums = weights_before(i, j, states.empty() ? kEnd : states.back());
      if (!(sums.back() > 0)) return {};
      const double mark = std::clamp(uniforms[i + j], 0.0, 1 - 1e-15) * sums.back();
      int state = 0;
      while (state + 1 < kSilent && !(sums[state] > mark)) ++state;
      states.push_back(state);
      i -= kind_of(state) != 0;
      j -= has_residue(state, 2);
      if (i < 0 || j < 0) return {};
    }
    return states;
  }

  const Transitions& transitions() const { return transitions_; }

 private:
  struct Row {
    int kind;
    int64_t first, width, offset;

    int64_t stride() const { return padded(width); }
    int64_t size() const { return stride() * (kGraph.entering[kind].size() + kGraph.inserting[kind].size()); }
  };

  // Whether a column of x must stay matched with the residue of y that it has now.
  bool is_held(int64_t i) const {
    return p_.keeps_homology[0] && p_.is_matched[i] && p_.passed[i] > 0 && p_.passed[i] <= p_.m;
  }

  // Each row has the band's columns that lie between the matches that are held.
  void lay_out_rows() {
    rows_.resize(p_.n + 1);
    for (int64_t i = p_.n, stop = p_.m + 1; i >= 0; --i) {
      if (i < p_.n && is_held(i)) stop = p_.passed[i];
      rows_[i].width = std::min<int64_t>(stop, p_.stop[i / kGroupRows]);
    }
    int64_t size = 0;
    for (int64_t i = 0, held = 0; i <= p_.n; ++i) {
      if (i && is_held(i - 1)) held = p_.passed[i - 1];
      const int64_t first = std::max<int64_t>(held, p_.first[i / kGroupRows]);
      rows_[i] = {p_.kind_of_row(i), first, std::max<int64_t>(rows_[i].width - first, 0), size};
      size += rows_[i].size();
    }
    values_.assign(size + 2 * kLanes<double>, 0);
  }

  void weigh_letters() {
    std::vector<int32_t> sources(2 * p_.n);
    for (int k = 0; k < 2; ++k) {
      for (int64_t i = 0; i < p_.n; ++i) sources[k * p_.n + i] = p_.kind_of_row(i + 1) >> k & 1 ? totals_[k]++ : -1;
    }
    for (int64_t d = 0; d < p_.branches.root.size(); ++d) root_.push_back(static_cast<float>(p_.branches.root[d]));
    of_x_.resize(p_.n * root_.size());
    multiply_arriving(p_.branches, sources.data(), p_.n, of_x_.data());
    y_stride_ = (p_.m / kBlock + 2) * kBlock;
    of_y_ = arriving(p_.branches, 2, p_.m, y_stride_);
    odds_.resize(y_stride_);
  }

  // Calls `use(state, values)` for each state that is possible in a row.
  template <typename Use>
  void for_states(const Row& row, Use use) const {
    const double* values = values_.data() + row.offset;
    for (const auto* states : {&kGraph.entering[row.kind], &kGraph.inserting[row.kind]}) {
      for (const int state : *states) {
        use(state, values);
        values += row.stride();
      }
    }
  }

  // The running sum, over the states of a cell, of the weight of going on to `next`.
  std::array<double, kSilent> weights_before(int64_t i, int64_t j, int next) const {
    std::array<double, kSilent> sums{};
    const Row& row = rows_[i];
    if (j < row.first || j >= row.first + row.width) return sums;
    for_states(row,
               [&](int u, const double* values) { sums[u] = values[j - row.first] * transitions_.summed[u][next]; });
    for (int u = 1; u < kSilent; ++u) sums[u] += sums[u - 1];
    return sums;
  }

  // The factor on a state for the first two neighbours, if they lack a residue beyond their ends.
  double refund(int state) const {
    double factor = 1;
    for (int k = 0; k < 2; ++k) {
      const bool is_outside = passed_[k] == 0 || passed_[k] == totals_[k];
      if (is_outside && kGraph.columns[state][k] == kNode) factor *= p_.refunds[k];
    }
    return factor;
  }

  // The odds of matching the row with each column of its band.
  void weigh_matches(int64_t i) {
    using Floats = Vector<float>;
    constexpr int kParts = kBlock / kLanes<float>;
    const Row& row = rows_[i];
    const int64_t size = root_.size();
    const float* const of_x = of_x_.data() + (i - 1) * size;
    odds_[0] = 0;
    for (int64_t start = row.first == 0; start < row.width; start += kBlock) {
      Floats sums[kParts] = {};
      float total = 0;
      for (int64_t d = 0; d < size; ++d) {
        const float weight = root_[d] * of_x[d];
        const float* const of_y = &of_y_[d * y_stride_ + row.first + start - 1];
        for (int k = 0; k < kParts; ++k) sums[k] += weight * load<Floats>(of_y + k * kLanes<float>);
        total += weight;
      }
      const float scale = 1 / std::max(total, std::numeric_limits<float>::min());
      for (int k = 0; k < kParts; ++k) store(&odds_[start + k * kLanes<float>], sums[k] * scale);
    }
    for (int64_t k = 0; k < row.width && p_.keeps_homology[0]; ++k) odds_[k] *= 1 - may_insert_[row.first + k];
  }

  void enter_row(int64_t i) {
    const Row &row = rows_[i], &above = rows_[i - 1];
    const bool keeps = p_.keeps_homology[0], is_matched = p_.is_matched[i - 1];
    const bool may_match = keeps ? is_matched : !p_.is_barred[i - 1];
    if (may_match) weigh_matches(i);
    double* values = values_.data() + row.offset;
    for (const int state : kGraph.entering[row.kind]) {
      const int third = kGraph.columns[state][2];
      const int64_t shift = third == kBoth;
      if (shift ? may_match : !(keeps && is_matched)) {
        const int64_t start = std::max(row.first, above.first + shift);
        const int64_t count = std::min(row.first + row.width, above.first + above.width + shift) - start;
        const double factor = refund(state);
        Mixture mixture;
        for_states(above, [&](int u, const double* from) {
          if (count > 0) mixture.add(from + start - shift - above.first, factor * transitions_.summed[u][state]);
        });
        if (count > 0) mixture.write(values + start - row.first, count);
        for (int64_t k = 0; k < row.width && shift; ++k) values[k] *= odds_[k];
        if (third == kNode && row.first == 0) values[0] *= p_.refunds[2];
        if (third == kNode && p_.m > 0 && row.first + row.width == p_.m + 1) values[row.width - 1] *= p_.refunds[2];
      }
      values += row.stride();
    }
  }

  // `kCount` is at least the number of the states that move along the row. Fixing it lets the loops be unrolled.
  template <int kCount>
  void insert_along(const Row& row) {
    const std::vector<int>&entering = kGraph.entering[row.kind], &inserting = kGraph.inserting[row.kind];
    const int count = static_cast<int>(inserting.size());
    const double* entered = values_.data() + row.offset;
    const int64_t stride = row.stride();
    double* values = values_.data() + row.offset + entering.size() * stride;
    double among[kCount][kCount] = {}, before[kCount] = {};
    for (int v = 0; v < count; ++v) {
      const double factor = refund(inserting[v]);
      Mixture mixture;
      for (size_t u = 0; u < entering.size(); ++u) {
        mixture.add(entered + u * stride, factor * transitions_.summed[entering[u]][inserting[v]]);
      }
      mixture.write(values + v * stride + 1, row.width - 1);
      for (int u = 0; u < count; ++u) among[u][v] = factor * transitions_.summed[inserting[u]][inserting[v]];
    }
    for (int64_t k = 1; k < row.width; ++k) {
      double here[kCount];
      for (int v = 0; v < kCount; ++v) {
        here[v] = v < count ? values[v * stride + k] : 0;
        for (int u = 0; u < kCount; ++u) here[v] += before[u] * among[u][v];
      }
      for (int v = 0; v < kCount; ++v) {
        before[v] = may_insert_[row.first + k] ? here[v] : 0;
        if (v < count) values[v * stride + k] = before[v];
      }
    }
  }

  void sweep_row(int64_t i) {
    const Row& row = rows_[i];
    for (int k = 0; k < 2; ++k) passed_[k] += row.kind >> k & 1;
    if (row.width == 0) return;
    if (i) enter_row(i);
    if (row.width > 1 && kGraph.inserting[row.kind].size() <= 3) {
      insert_along<3>(row);
    } else if (row.width > 1) {
      insert_along<kMostInserts>(row);
    }
    if (i % kRowsBetweenRescalings) return;
    check_for_interrupt();
    double* const first = values_.data() + row.offset;
    double* const stop = first + row.size();
    V by_lane{};
    for (const double* value = first; value < stop; value += kLanes<double>) by_lane = larger(by_lane, load<V>(value));
    double largest = 0;
    for (int lane = 0; lane < kLanes<double>; ++lane) largest = std::max(largest, by_lane[lane]);
    if (!(largest > 0)) return;
    const double factor = 1 / largest;
    for (double* value = first; value < stop; ++value) *value *= factor;
    log_scale_ += std::log(largest);
  }

  const Problem& p_;
  const Transitions transitions_;
  std::array<int32_t, 2> totals_{};  // the residues of the first two neighbours
  std::array<int32_t, 2> passed_{};  // those up to the row that is being swept
  std::vector<char> may_insert_;
  std::vector<float> root_, odds_;
  std::vector<float> of_x_;  // for each row, for each process and letter
  std::vector<float> of_y_;  // for each process and letter, for each residue of y
  int64_t y_stride_ = 0;
  std::vector<Row> rows_;
  std::vector<double>& values_;  // for each row, for each of its states, for each column of its band
  double log_scale_ = 0;
};

// Writes the three branches of a path, with silent columns drawn between its states. Returns whether they fit.
bool write_paths(const Problem& problem, const Transitions& transitions, std::vector<int> states, const Reals& uniforms,
                 const Ints& paths) {
  const int64_t capacity = problem.capacity;
  std::reverse(states.begin(), states.end());
  states.push_back(kEnd);
  int64_t columns = 0;
  std::array<int64_t, 3> sizes{};
  const auto append = [&](int state) {
    if (columns++ >= capacity) return;
    for (int k = 0; k < 3; ++k) {
      const int move = kGraph.columns[state][k];
      if (move != kNoPart) paths[k * capacity + sizes[k]++] = problem.is_above[k] && move != kBoth ? 3 - move : move;
    }
  };
  for (int64_t place = 0; place < std::min<int64_t>(states.size(), capacity); ++place) {
    const int before = place ? states[place - 1] : 0, state = states[place];
    const double some = 1 - transitions.direct[before][state] / transitions.summed[before][state];
    if (const double uniform = uniforms[2 * capacity + 1 + place]; uniform < some) {
      const double further = std::log(std::max(uniform / some, 1e-30)) / std::log(transitions.again);
      for (int64_t silent = 0; silent == 0 || (silent <= further && silent <= capacity); ++silent) append(kSilent);
    }
    if (place + 1 < static_cast<int64_t>(states.size())) append(state);
  }
  return columns < capacity;
}

}  // namespace

void star(Arrays& operands, Arrays& results) {
  const Problem problem(operands);
  const Reals uniforms = operands.reals({kAny});
  const Reals log_total = results.reals({});
  const Ints paths = results.ints({uniforms.rows ? 3 : 0, problem.capacity});
  const Ints fits = results.ints({});
  require(uniforms.rows == 0 || uniforms.rows == 3 * problem.capacity + 1, "the uniforms do not fit the capacity");
  paths.fill(-1);
  fits[0] = problem.n < problem.capacity;
  log_total.set(0, kNaN);
  if (!problem.is_valid()) return;
  // New pages would cost as much as the sweep, so a thread keeps its space unless that is large.
  thread_local std::vector<double> space;
  const Forward forward(problem, space);
  log_total.set(0, forward.log_total());
  if (uniforms.rows && std::isfinite(forward.log_total())) {
    fits[0] &= write_paths(problem, forward.transitions(), forward.drawn(uniforms), uniforms, paths);
  }
  if (space.size() > kMostKept) space = std::vector<double>();
}

}  // namespace jaxalign
