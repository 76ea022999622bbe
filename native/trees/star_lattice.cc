// Forward through the lattice of a star, and a draw from it. Row by row, it is many times faster than the general
// sweep.
#include <cmath>
#include <optional>

#include "call/interrupts.h"
#include "trees/star.h"
#include "trees/star_rows.h"

namespace jaxalign::trees {
namespace {

constexpr int kRowsAtOnce = 8;  // whose odds are summed in registers
constexpr int kRowsBetweenRescalings = 4;
constexpr size_t kMostKept = 1 << 22;

// New pages would cost as much as the sweep, so a thread keeps its space unless that is large.
struct Space {
  std::vector<V> values;
  std::vector<float> odds;
  std::vector<double> refunds;
  Message x;
};

ThreeWay three_way_of(const Star& star) {
  double steps[3][4][4];
  for (int k = 0; k < 3 * 16; ++k) steps[k / 16][k / 4 % 4][k % 4] = star.arms[k / 16].step(k / 4 % 4, k % 4);
  return ThreeWay(steps);
}

class Forward {
 public:
  Forward(const Star& star, const Columns& x, const StarBand& band)
      : star_(star),
        x_(x),
        band_(band),
        n_(x.size()),
        m_(star.arms[2].message->residues()),
        keeps_homology_(star.problem->keeps_homology()),
        three_way_(three_way_of(star)),
        refunds_{star.arms[0].refund(), star.arms[1].refund(), star.arms[2].refund()},
        space_(space_of_thread()) {
    is_connected_ = lay_out_rows();
    if (!is_connected_) return;
    weigh_letters();
    lay_out_refunds();
    std::fill_n(rows_[0].values, rows_[0].size(), 0.0);
    rows_[0].values[0] = 1;
    kInsertAlong[rows_[0].kind - 1](rows_[0], weights_for(rows_[0].kind));
    for (int64_t i = 1; i <= n_; ++i) sweep_row(i);
  }

  ~Forward() {
    if (space_.values.size() * kWidth > kMostKept) space_ = Space();
  }

  double log_total() const {
    Sums sums;
    if (!is_connected_) return -INFINITY;
    return std::log(weights_before(n_, m_, kEnd, sums)) - raised_ * std::log(2.0) + log_total_of_x_;
  }

  // The states of a path, and last the end. Empty if none can be drawn.
  std::vector<int> drawn(const Uniforms& uniforms) const {
    std::vector<int> states = {kEnd};
    states.reserve(n_ + m_ + 1);
    for (int64_t i = n_, j = m_; i + j > 0;) {
      Sums sums;
      const double total = weights_before(i, j, states.back(), sums);
      if (!(total > 0)) return {};
      const RowStates& own = kGraph.rows[rows_[i].kind];
      const double mark = uniforms[i + j] * total;
      int rank = 0;
      while (rank + 1 < own.count && !(sums[rank] > mark)) ++rank;
      const int state = own.states[own.in_order[rank]];
      states.push_back(state);
      i -= kGraph.kinds[state] != 0;
      j -= kGraph.columns[state][2] == kBoth || kGraph.columns[state][2] == kNeighbour;
      if (i < 0 || j < 0) return {};
    }
    return {states.rbegin(), states.rend()};
  }

  const ThreeWay& three_way() const { return three_way_; }

 private:
  using Sums = double[RowStates::kMost];

  static Space& space_of_thread() {
    thread_local Space space;
    return space;
  }

  bool is_held(int64_t column) const { return keeps_homology_ && x_[column].is_matched; }

  // Each row has the band's columns that lie between the matches that are held. Returns whether a path can cross them.
  bool lay_out_rows() {
    rows_.resize(n_ + 1);
    for (int64_t i = n_, stop = m_ + 1; i >= 0; --i) {
      if (i < n_ && is_held(i)) stop = x_[i].passed;
      rows_[i].width = std::min<int64_t>(stop, band_[i / kGroupRows].stop);
    }
    size_t size = 0;
    for (int64_t i = 0, held = 0; i <= n_; ++i) {
      Row& row = rows_[i];
      if (i && is_held(i - 1)) held = x_[i - 1].passed;
      row.kind = i ? x_[i - 1].kind : kind_of(0);
      row.first = std::max<int64_t>(held, band_[i / kGroupRows].first);
      row.width -= row.first;
      if (row.width <= 0 || (i && row.first > rows_[i - 1].first + rows_[i - 1].width)) return false;
      size += row.size();
    }
    // A match reads one place before a row.
    if (space_.values.size() <= size / kWidth) space_.values.resize(size / kWidth + 1);
    double* next = reinterpret_cast<double*>(space_.values.data() + 1);
    for (Row& row : rows_) row.values = std::exchange(next, next + row.size());
    return true;
  }

  void weigh_letters() {
    Sources sources[2] = {Sources(n_), Sources(n_)};
    for (int k = 0; k < 2; ++k) {
      int32_t count = 0;
      for (int64_t i = 0; i < n_; ++i) sources[k][i] = x_[i].kind >> k & 1 ? count++ : -1;
    }
    multiply(*star_.arms[0].message, sources[0], *star_.arms[1].message, sources[1], space_.x);
    log_total_of_x_ = star_.problem->substitutions.make_probabilities(space_.x);
  }

  // A row's last vector may reach past the last column.
  void lay_out_refunds() {
    space_.refunds.resize(m_ + 1 + kWidth);
    const Missing& missing = *star_.arms[2].missing;
    for (size_t j = 0; j < space_.refunds.size(); ++j) space_.refunds[j] = missing.is_open(j) ? refunds_[2] : 1;
  }

  // The odds of matching each of the next few rows with each column that any of them has.
  void weigh_matches(int64_t i) {
    using Floats = Vector<float>;
    const Row& last = rows_[std::min(i + kRowsAtOnce - 1 - i % kRowsAtOnce, n_)];
    const int64_t stop = last.first + last.width;
    odds_row_ = i;
    odds_column_ = rows_[i].first;
    odds_stride_ = stop - odds_column_ + kLanes<float>;
    if (space_.odds.size() < static_cast<size_t>(kRowsAtOnce * odds_stride_))
      space_.odds.resize(kRowsAtOnce * odds_stride_);
    const Message &x = space_.x, &y = *star_.arms[2].message;
    const int64_t size = x.rows(), x_stride = x.stride(), y_stride = y.stride();
    for (int64_t column = std::max<int64_t>(odds_column_, 1); column < stop; column += kLanes<float>) {
      const float *of_x = x.row(0) + i - 1, *of_y = y.row(0) + column - 1;
      Floats sums[kRowsAtOnce] = {};
      for (int64_t d = 0; d < size; ++d, of_x += x_stride, of_y += y_stride) {
        const Floats odds = load<Floats>(of_y);
        unrolled<kRowsAtOnce>(JAXALIGN_EACH(r) { sums[r] += of_x[r] * odds; });
      }
      float* const to = space_.odds.data() + column - odds_column_;
      unrolled<kRowsAtOnce>(JAXALIGN_EACH(r) { store(to + r * odds_stride_, sums[r]); });
    }
  }

  // A state in which one of the first two neighbours lacks a residue gets a refund where a stretch can be missing.
  const RowWeights& weights_for(int kind) {
    const auto is_open = [&](int k) { return star_.arms[k].missing->is_open(passed_[k]); };
    std::optional<RowWeights>& weights = weights_[kind - 1][is_open(0)][is_open(1)];
    if (weights) return *weights;
    double factors[kStates];
    for (int state = 0; state < kStates; ++state) {
      factors[state] = 1;
      for (int k = 0; k < 2; ++k) factors[state] *= is_open(k) && kGraph.columns[state][k] == kNode ? refunds_[k] : 1;
    }
    return weights.emplace(three_way_, kind, factors);
  }

  void sweep_row(int64_t i) {
    const Row &row = rows_[i], &above = rows_[i - 1];
    for (int k = 0; k < 2; ++k) passed_[k] += row.kind >> k & 1;
    if (i == 1 || i % kRowsAtOnce == 0) {
      check_for_interrupt();
      weigh_matches(i);
    }
    const bool is_barred = i % kGroupRows == 0 && band_[i / kGroupRows].is_barred;
    const bool may_match = keeps_homology_ ? x_[i - 1].is_matched : !is_barred;
    const float* const odds = space_.odds.data() + (i - odds_row_) * odds_stride_ + row.first - odds_column_;
    const Entry entry{odds, may_match ? factor_ : 0, is_held(i - 1) ? 0 : factor_, &space_.refunds[row.first]};
    const RowWeights& weights = weights_for(row.kind);
    const V by_lane = kEnterRow[above.kind - 1][row.kind - 1](above, row, weights, entry);
    kInsertAlong[row.kind - 1](row, weights);

    // The next row is raised by a power of two.
    factor_ = 1;
    if (i % kRowsBetweenRescalings || i == n_) return;
    double largest = 0;
    for (int lane = 0; lane < kWidth; ++lane) largest = std::max(largest, by_lane[lane]);
    if (!std::isnormal(largest)) return;
    const int power = -std::ilogb(largest);
    factor_ = power_of_two<double>(broadcast<Integers<double>>(power))[0];
    raised_ += power;
  }

  // Writes the running sum, over the states of a cell, of the weight of going on to `next`. Returns the total.
  double weights_before(int64_t i, int64_t j, int next, Sums& sums) const {
    const Row& row = rows_[i];
    if (j < row.first || j >= row.first + row.width) return 0;
    const RowStates& own = kGraph.rows[row.kind];
    double total = 0;
    for (int rank = 0; rank < own.count; ++rank) {
      const int k = own.in_order[rank];
      total += row.values[k * row.stride() + j - row.first] * three_way_.summed[own.states[k]][next];
      sums[rank] = total;
    }
    return total;
  }

  const Star& star_;
  const Columns& x_;
  const StarBand& band_;
  const int64_t n_, m_;
  const bool keeps_homology_;
  const ThreeWay three_way_;
  const double refunds_[3];
  Space& space_;
  std::optional<RowWeights> weights_[3][2][2];  // by the kind of row, and by which neighbours are open there
  std::vector<Row> rows_;
  bool is_connected_;
  int32_t passed_[2] = {};  // the residues of the first two neighbours, up to the row that is being swept
  int64_t odds_row_ = 0, odds_column_ = 0, odds_stride_ = 0;
  double log_total_of_x_ = 0;
  double factor_ = 1;
  int64_t raised_ = 0;  // the sum of the powers
};

// Writes the three branches of a path, with silent columns drawn between its states. Returns whether they fit.
bool write_paths(const Star& star, const ThreeWay& three_way, const std::vector<int>& states, const Uniforms& uniforms,
                 ThreePaths& paths) {
  const int64_t capacity = star.problem->capacity;
  if (static_cast<int64_t>(states.size()) > capacity) return false;
  for (Path& path : paths) path.reserve(states.size());
  int64_t columns = 0;
  const auto append = [&](int state) {
    ++columns;
    for (int k = 0; k < 3; ++k) {
      const int move = kGraph.columns[state][k];
      if (move != kNoPart) paths[k].push_back(star.arms[k].is_above && move != kBoth ? kInsert + kDelete - move : move);
    }
  };
  for (size_t place = 0; place < states.size(); ++place) {
    const int before = place ? states[place - 1] : 0, state = states[place];
    const double some = 1 - three_way.direct[before][state] / three_way.summed[before][state];
    if (const double uniform = uniforms[2 * capacity + 1 + place]; uniform < some) {
      const double further = std::log(std::max(uniform / some, 1e-30)) / std::log(three_way.again);
      for (int64_t silent = 0; silent == 0 || (silent <= further && columns < capacity); ++silent) append(kSilent);
    }
    if (state != kEnd) append(state);
  }
  return columns < capacity;
}

}  // namespace

double Star::log_total(const Columns& x, const StarBand& band) const {
  return Forward(*this, x, band).log_total();
}

StarDraw Star::drawn(const Columns& x, const StarBand& band, const Uniforms& uniforms) const {
  const Forward forward(*this, x, band);
  StarDraw draw{forward.log_total(), static_cast<int64_t>(x.size()) < problem->capacity, {}};
  if (!draw.is_valid()) return draw;
  const std::vector<int> states = forward.drawn(uniforms);
  if (states.empty()) draw.log_total = NAN;
  draw.fits = write_paths(*this, forward.three_way(), states, uniforms, draw.paths);
  return draw;
}

}  // namespace jaxalign::trees
