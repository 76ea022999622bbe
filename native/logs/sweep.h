// Forward and Backward for a lattice in logarithms, one anti-diagonal at a time.
//
// For each cell and each link, Forward keeps the share of the paths into that link's state that come by it. All that
// follows needs only those shares, which lie between 0 and 1: Backward hands each posterior on in proportion to them,
// and a path is drawn by them. For the best path a share is 0 or 1. A derivative is a second number beside each.
#pragma once

#include <optional>

#include "call/interrupts.h"
#include "logs/diagonals.h"
#include "logs/wide_numbers.h"

namespace jaxalign::logs {

enum class Mode { kTotal, kShares, kChanges, kBest };

template <class Real, Mode kMode>
class Sweep {
 public:
  using V = Vector<Real>;
  using Number = Wide<Real>;
  static constexpr bool kHasChanges = kMode == Mode::kChanges;

  // The weights must be valid, and there must be a residue. `direction` is for `kChanges`.
  Sweep(const Graph& graph, const Weights& weights, const Weights* direction = nullptr)
      : graph_(graph),
        weights_(weights),
        direction_(direction),
        states_(graph.states()),
        d_{graph.lengths[0], graph.lengths[1]},
        last_(d_.n + d_.m),
        mantissas_(kKept * (states_ + 1), d_.n, 1),
        exponents_(kKept * (states_ + 1), d_.n, Number::kZero),
        changes_(kHasChanges * kKept * (states_ + 1), d_.n),
        shares_(space_of_thread()) {
    list_links();
    lay_out_shares();
    forward();
    finish();
  }

  ~Sweep() {
    if (shares_.size() * sizeof(V) > kMostBytesKept) shares_ = std::vector<V>();
  }

  double log_total() const { return log_total_; }

  // Writes the expected counts, or with `kChanges` how they change. They must be zeros, and the total finite.
  void backward(const Weights& counts) {
    Lines<Real> posteriors(kKept * (states_ + 1), d_.n), changes(kHasChanges * kKept * (states_ + 1), d_.n);
    Emissions<Real> emissions(graph_, counts, d_);
    std::vector<double> by_link(links_.size());
    for (int state = 0; state < states_; ++state) {
      posteriors[line(last_, state)][d_.n] = static_cast<Real>(endings_[state]);
      if (kHasChanges) changes[line(last_, state)][d_.n] = static_cast<Real>(ending_changes_[state]);
      counts.end.set(state, (kHasChanges ? ending_changes_ : endings_)[state]);
    }
    for (int diagonal = last_; diagonal > 0; --diagonal) {
      for (int state = 0; state < states_; ++state) {
        for (int link = first_links_[state]; link < stop_of_links(state, diagonal); ++link) {
          by_link[link] += hand_back(diagonal, state, link, posteriors, changes);
        }
        emissions.find_terms(state, diagonal, terms_);
        count_emissions((kHasChanges ? changes : posteriors)[line(diagonal, state)] + d_.top(diagonal), diagonal);
        if (kHasChanges) std::fill_n(posteriors[line(diagonal, state)] + d_.top(diagonal), rows_of(diagonal), 0);
      }
      if (diagonal % kBlock && diagonal > 1) continue;
      check_for_interrupt();
      emissions.write_block(diagonal / kBlock);
    }
    emissions.write_lines();
    for (size_t link = 0; link < links_.size(); ++link)
      array_of(counts, links_[link]).set(links_[link].place, by_link[link]);
  }

  // Writes the states of a path. It is drawn by a uniform number for each anti-diagonal, if there are any.
  void trace(const Reals* uniforms, int64_t first_uniform, int32_t* states) const {
    const auto uniform = [&](int diagonal) { return uniforms ? (*uniforms)[first_uniform + diagonal] : 0; };
    int columns = 0, i = d_.n, j = d_.m;
    int state = drawn(0, states_, uniform(last_), [&](int own) { return endings_[own]; });
    while (state >= 0 && state < states_) {
      states[columns++] = state;
      const int diagonal = i + j, row = i - d_.top(diagonal);
      i -= graph_.move(state) != kInsert;
      j -= graph_.move(state) != kDelete;
      if (i < 0 || j < 0 || i + j == 0) break;
      const auto share = [&](int link) { return shares_of(diagonal, link)[row / kWidth][row % kWidth]; };
      const int link = drawn(first_links_[state], first_links_[state + 1] - 1, uniform(i + j), share);
      state = link < 0 ? -1 : links_[link].from;
    }
    std::reverse(states, states + columns);
  }

 private:
  static constexpr int kWidth = kLanes<Real>;
  static constexpr int kBlock = Emissions<Real>::kBlock;
  static constexpr int kKept = 3;  // anti-diagonals
  static constexpr size_t kMostBytesKept = 1 << 26;

  // Into one state. The start counts as one more state, which holds the origin. Its link is each state's last.
  struct Link {
    int from;
    int64_t place;  // in `transitions` or in `start`
    Real log, mantissa, exponent, change;
  };

  // Where a link's source lies, for the top row of the present anti-diagonal.
  struct Source {
    const Real *mantissas, *exponents, *changes;
    V* shares;
    Real mantissa, exponent, change;
  };

  // New pages would cost as much as the sweep, so a thread keeps its space unless that is large.
  static std::vector<V>& space_of_thread() {
    thread_local std::vector<V> space;
    return space;
  }

  // The last before which the shares sum to no more than `uniform` of their total. -1 if all are 0.
  template <class Share>
  static int drawn(int first, int stop, double uniform, Share share) {
    double total = 0, before = 0;
    for (int k = first; k < stop; ++k) total += share(k);
    int chosen = -1;
    for (int k = first; k < stop; before += share(k++)) {
      if (share(k) > 0 && (chosen < 0 || before <= uniform * total)) chosen = k;
    }
    return chosen;
  }

  const Reals& array_of(const Weights& weights, const Link& link) const {
    return link.from == states_ ? weights.start : weights.transitions;
  }

  void list_links() {
    for (int to = 0; to < states_; ++to) {
      first_links_.push_back(static_cast<int>(links_.size()));
      for (int from = 0; from <= states_; ++from) {
        Link link{from, from == states_ ? to : from * states_ + to, 0, 0, 0, 0};
        if (from < states_ && !graph_.links[link.place]) continue;
        link.log = static_cast<Real>(array_of(weights_, link)[link.place]);
        const Number weight = Number::exp(broadcast<V>(link.log));
        link.mantissa = weight.mantissa[0];
        link.exponent = kMode == Mode::kBest ? link.log : weight.exponent[0];
        link.change = kHasChanges ? static_cast<Real>(array_of(*direction_, link)[link.place]) : 0;
        links_.push_back(link);
      }
    }
    first_links_.push_back(static_cast<int>(links_.size()));
  }

  // Only the first two anti-diagonals can be reached from the origin.
  int stop_of_links(int state, int diagonal) const { return first_links_[state + 1] - (diagonal > 2); }
  size_t line(int diagonal, int state) const { return (diagonal + kKept) % kKept * (states_ + 1) + state; }
  int rows_of(int diagonal) const { return d_.vectors<Real>(diagonal) * kWidth; }

  // The line and the row from which a state is entered, for the top row of an anti-diagonal.
  std::pair<size_t, int> source_of(int diagonal, int state, int link) const {
    const Move move = graph_.move(state);
    return {line(diagonal - 1 - (move == kMatch), links_[link].from), d_.top(diagonal) - (move != kInsert)};
  }

  // Each vector of shares is followed by that of their changes, if there are any. A total keeps none.
  void lay_out_shares() {
    size_t size = 0;
    for (int diagonal = 0; kMode != Mode::kTotal && diagonal <= last_; ++diagonal) {
      offsets_.push_back(size);
      size += (1 + kHasChanges) * d_.vectors<Real>(diagonal) * (links_.size() - states_ * (diagonal > 2));
    }
    if (shares_.size() < size) {
      shares_ = std::vector<V>();  // so that the old and the new are never held together
      shares_.resize(size);
    }
    owners_.resize(links_.size());
    for (int state = 0; state < states_; ++state) {
      std::fill(owners_.begin() + first_links_[state], owners_.begin() + first_links_[state + 1], state);
    }
  }

  V* shares_of(int diagonal, int link) const {
    if (kMode == Mode::kTotal) return nullptr;
    const size_t rank = link - owners_[link] * (diagonal > 2);
    return shares_.data() + offsets_[diagonal] + rank * (1 + kHasChanges) * d_.vectors<Real>(diagonal);
  }

  void forward() {
    Emissions<Real> emissions(graph_, weights_, d_);
    std::optional<Emissions<Real>> changes;
    if (kHasChanges) changes.emplace(graph_, *direction_, d_).read_lines();
    emissions.read_lines();
    exponents_[line(0, states_)][0] = 0;
    for (int diagonal = 1; diagonal <= last_; ++diagonal) {
      if (diagonal == 1 || diagonal % kBlock == 0) {
        check_for_interrupt();
        emissions.read_block(diagonal / kBlock);
        if (changes) changes->read_block(diagonal / kBlock);
      }
      for (int state = 0; state < states_; ++state) {
        emissions.find_terms(state, diagonal, terms_);
        if (changes) changes->find_terms(state, diagonal, change_terms_);
        find_sources(diagonal, state);
        // With the usual numbers of links, the loops over them are unrolled.
        switch (sources_.size()) {
          case 1:
            enter<1>(diagonal, state);
            break;
          case 2:
            enter<2>(diagonal, state);
            break;
          case 3:
            enter<3>(diagonal, state);
            break;
          case 5:
            enter<5>(diagonal, state);
            break;
          default:
            enter<0>(diagonal, state);
        }
      }
    }
  }

  void find_sources(int diagonal, int state) {
    sources_.clear();
    for (int link = first_links_[state]; link < stop_of_links(state, diagonal); ++link) {
      const auto [from, row] = source_of(diagonal, state, link);
      const Link& own = links_[link];
      const Real* changes = kHasChanges ? changes_[from] + row : nullptr;
      V* const shares = shares_of(diagonal, link);
      sources_.push_back(
          {mantissas_[from] + row, exponents_[from] + row, changes, shares, own.mantissa, own.exponent, own.change});
    }
  }

  static JAXALIGN_INLINE V sum_of(const std::vector<Real*>& terms, int row) {
    V sum = load<V>(terms[0] + row) + load<V>(terms[1] + row);
    for (size_t k = 2; k < terms.size(); ++k) sum += load<V>(terms[k] + row);
    return sum;
  }

  // One state's cells on an anti-diagonal. `kLinks` is 0 if the number of its links is known only at run time.
  template <int kLinks>
  void enter(int diagonal, int state) {
    const int links = kLinks ? kLinks : static_cast<int>(sources_.size());
    Source copies[kLinks ? kLinks : 1];
    std::copy_n(sources_.data(), kLinks, copies);
    const Source* const sources = kLinks ? copies : sources_.data();
    V own_parts[kLinks ? kLinks : 1];
    if (!kLinks) parts_.resize(links);
    V* const parts = kLinks ? own_parts : parts_.data();

    const int top = d_.top(diagonal), rows = d_.bottom(diagonal) - top + 1;
    Real *const mantissas = mantissas_[line(diagonal, state)] + top, *const exponents =
                                                                         exponents_[line(diagonal, state)] + top;
    Real* const changes = kHasChanges ? changes_[line(diagonal, state)] + top : nullptr;
    Integers<Real> are_invalid{};
    for (int row = 0, k = 0; row < rows; row += kWidth, k += 1 + kHasChanges) {
      const auto is_inside = lane_numbers<V>() < static_cast<Real>(rows - row);
      const V emitted = is_inside ? sum_of(terms_, row) : broadcast<V>(Number::kZero);
      are_invalid |= ~(emitted < std::numeric_limits<Real>::infinity());
      V highest = broadcast<V>(std::numeric_limits<Real>::lowest());
      for (int link = 0; link < links; ++link) {
        parts[link] = load<V>(sources[link].exponents + row) + sources[link].exponent;
        highest = larger(highest, parts[link]);
      }
      if constexpr (kMode == Mode::kBest) {
        // The exponent is the logarithm itself. Ties go to the earlier state.
        Integers<Real> is_found{};
        for (int link = 0; link < links; ++link) {
          const auto is_best = (parts[link] == highest) & ~is_found;
          sources[link].shares[k] = is_best ? broadcast<V>(1) : V{};
          is_found |= is_best;
        }
        store(exponents + row, is_found ? highest + emitted : broadcast<V>(Number::kZero));
        continue;
      }

      V sum{};
      for (int link = 0; link < links; ++link) {
        const V mantissa = load<V>(sources[link].mantissas + row) * sources[link].mantissa;
        parts[link] = mantissa * Number::fraction(parts[link] - highest);
        sum += parts[link];
      }
      const auto is_reached = sum > 0;
      sum = is_reached ? sum : broadcast<V>(1);
      const Number weight = Number::exp(emitted);
      const Number value = Number{sum * weight.mantissa, highest + weight.exponent}.normalised();
      store(mantissas + row, value.mantissa);
      store(exponents + row, is_reached ? value.exponent : broadcast<V>(Number::kZero));
      if constexpr (kMode == Mode::kTotal) continue;

      // The change of a logarithm is the mean change along the paths, weighted by their shares.
      const V inverse = 1 / sum;
      const auto change_by = [&](int link) { return load<V>(sources[link].changes + row) + sources[link].change; };
      V mean{};
      for (int link = 0; link < links; ++link) {
        parts[link] *= inverse;
        sources[link].shares[k] = parts[link];
        if (kHasChanges) mean += parts[link] * change_by(link);
      }
      for (int link = 0; kHasChanges && link < links; ++link)
        sources[link].shares[k + 1] = parts[link] * (change_by(link) - mean);
      if (kHasChanges) store(changes + row, is_inside ? mean + sum_of(change_terms_, row) : V{});
    }
    has_invalid_weights_ |= any(are_invalid);
  }

  // Sums the last cell's states, and finds the share of each in that.
  void finish() {
    std::vector<double> logs(states_), changes(states_);
    for (int state = 0; state < states_; ++state) {
      const size_t last = line(last_, state);
      logs[state] = exponents_[last][d_.n];
      if (kMode != Mode::kBest) logs[state] = logs[state] * M_LN2 + std::log(double{mantissas_[last][d_.n]});
      logs[state] += weights_.end[state];
      if (kHasChanges) changes[state] = changes_[last][d_.n] + direction_->end[state];
    }
    const auto best = std::max_element(logs.begin(), logs.end());
    double sum = 0, mean = 0;
    for (int state = 0; state < states_; ++state) {
      endings_.push_back(kMode == Mode::kBest ? state == best - logs.begin() : std::exp(logs[state] - *best));
      sum += endings_.back();
    }
    for (int state = 0; state < states_; ++state) mean += (endings_[state] /= sum) * changes[state];
    for (int state = 0; state < states_; ++state) ending_changes_.push_back(endings_[state] * (changes[state] - mean));
    log_total_ = *best == -INFINITY ? *best : *best + std::log(sum);
    if (has_invalid_weights_) log_total_ = NAN;
  }

  // Adds a state's posteriors to those of a link's source, by their shares. Returns the link's count, or its change.
  double hand_back(int diagonal, int state, int link, Lines<Real>& posteriors, Lines<Real>& changes) const {
    const auto [from, first_row] = source_of(diagonal, state, link);
    const int top = d_.top(diagonal), rows = rows_of(diagonal);
    const Real* const own = posteriors[line(diagonal, state)] + top;
    const Real* const own_changes = kHasChanges ? changes[line(diagonal, state)] + top : nullptr;
    Real* const earlier = posteriors[from] + first_row;
    Real* const earlier_changes = kHasChanges ? changes[from] + first_row : nullptr;
    const V* shares = shares_of(diagonal, link);
    V sum{};
    for (int row = 0; row < rows; row += kWidth, shares += 1 + kHasChanges) {
      const V posterior = load<V>(own + row);
      V flow = shares[0] * posterior;
      store(earlier + row, load<V>(earlier + row) + flow);
      if constexpr (kHasChanges) {
        flow = shares[0] * load<V>(own_changes + row) + shares[1] * posterior;
        store(earlier_changes + row, load<V>(earlier_changes + row) + flow);
      }
      sum += flow;
    }
    return sum_of_lanes(sum);
  }

  // Adds one state's numbers to each of `terms_`, and leaves zeros for an earlier anti-diagonal.
  void count_emissions(Real* numbers, int diagonal) {
    const int rows = rows_of(diagonal);
    for (Real* const term : terms_) {
      for (int row = 0; row < rows; row += kWidth) store(term + row, load<V>(term + row) + load<V>(numbers + row));
    }
    std::fill_n(numbers, rows, 0);
  }

  const Graph& graph_;
  const Weights& weights_;
  const Weights* const direction_;
  const int states_;
  const Diagonals d_;
  const int last_;                               // anti-diagonal
  Lines<Real> mantissas_, exponents_, changes_;  // of Forward, for the latest anti-diagonals and each state
  std::vector<V>& shares_;                       // by anti-diagonal, link and row
  std::vector<size_t> offsets_;
  std::vector<Link> links_;
  std::vector<int> first_links_, owners_;  // of each state; and the state that each link leads to
  std::vector<Source> sources_;
  std::vector<V> parts_;
  std::vector<Real*> terms_, change_terms_;
  std::vector<double> endings_, ending_changes_;  // the share of each state in the last cell
  bool has_invalid_weights_ = false;
  double log_total_ = 0;
};

}  // namespace jaxalign::logs
