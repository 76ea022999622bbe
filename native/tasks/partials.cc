// The log total and its derivative by each weight. A weight times its derivative is its expected count.
#include <vector>

#include "sweep/free_matches.h"
#include "tasks/emission_partials.h"
#include "tasks/partial_outputs.h"

namespace jaxalign {
namespace {

void write(const std::vector<double>& partials, const Reals& weights, const Reals& target) {
  for (int64_t k = 0; k < target.size(); ++k) write_partial(partials[k], k, weights, target);
}

template <class Real>
class Partials final : public Collector<Real> {
 public:
  using V = Vector<Real>;

  Partials(const Forward<Real, Sum>& forward, const std::vector<int>& wanted)
      : forward_(forward),
        lattice_(forward.lattice),
        recent_(lattice_.transitions.size()),
        transitions_(recent_.size()),
        start_(lattice_.states) {
    for (const int state : wanted) emissions_.emplace_back(forward, state);
    for (int from = 0; from < lattice_.states; ++from) {
      for (int to = 0; to < lattice_.states; ++to) {
        if (lattice_.is_linked(from, to)) links_.push_back({from, to, from * lattice_.states + to});
      }
    }
  }

  void add_step(const Meeting<Real>& meeting) override {
    if (forward_.has_plain_states) {
      count_three_states(meeting);
    } else if (meeting.strip.rows == kRowsAtOnce) {
      count_links<kRowsAtOnce>(meeting);
    } else {
      count_links<1>(meeting);
    }
    for (EmissionPartials<Real>& emission : emissions_) emission.add_step(meeting);
    if (meeting.step == 0 && meeting.strip.first_row == 0) {
      for (int state = 0; state < lattice_.states; ++state) {
        start_[state] = double{meeting.backward.onward[state][0][0]} * meeting.scale[0];
      }
    }
  }

  void finish_block() override {
    for (const Transition& link : links_) {
      transitions_[link.index] += sum_of_lanes(recent_[link.index]);
      recent_[link.index] = V{};
    }
  }

  void finish_strip(const Strip<Real>& strip) override {
    for (EmissionPartials<Real>& emission : emissions_) emission.finish_strip(strip);
  }

  void write_to(const PartialOutputs& outputs, const FreeMatches& moved) {
    std::vector<double> end = forward_.last_values;
    for (int state = 0; state < lattice_.states; ++state) {
      start_[state] *= moved.on_entering(state);
      end[state] *= moved.on_leaving(state) / forward_.total_mantissa;
    }
    for (const Transition& link : links_) {
      transitions_[link.index] *= moved.on_leaving(link.from) * moved.on_entering(link.to);
    }
    write(start_, lattice_.start, outputs.start);
    write(transitions_, lattice_.transitions, outputs.transitions);
    write(end, lattice_.end, outputs.end);
    outputs.empty.set(0, 0);
    auto target = outputs.emissions.begin();
    for (EmissionPartials<Real>& partials : emissions_) {
      const Emission& emission = lattice_.emissions[partials.state];
      for (double& partial : partials.first) partial *= emission.table_factor;
      write(partials.first, emission.kind == Kind::kTable ? emission.table : emission.x_vectors, *target++);
      if (emission.kind == Kind::kVectors) write(partials.second(), emission.y_vectors, *target++);
    }
  }

 private:
  struct Transition {
    int from;
    int to;
    int index;
  };

  template <int kRows>
  void count_links(const Meeting<Real>& meeting) {
    for (const Transition& link : links_) {
      const V* reached = meeting.forward.value[link.from];
      const V* onward = meeting.backward.onward[link.to];
      V sum{};
      for (int r = 0; r < kRows; ++r) sum += reached[r] * onward[r];
      recent_[link.index] += sum * meeting.scale;
    }
  }

  void count_three_states(const Meeting<Real>& meeting) {
    const auto product = [&](int k, int r) {
      return meeting.forward.value[k / 3][r] * meeting.backward.onward[k % 3][r];
    };
    V sums[9];
    for (int k = 0; k < 9; ++k) sums[k] = product(k, 0);
    for (int r = 1; r < meeting.strip.rows; ++r) {
      for (int k = 0; k < 9; ++k) sums[k] += product(k, r);
    }
    V* recent = recent_.data();
    const V scale = meeting.scale;
    for (int k = 0; k < 9; ++k) recent[k] += sums[k] * scale;
  }

  const Forward<Real, Sum>& forward_;
  const Lattice& lattice_;
  std::vector<Transition> links_;
  std::vector<V> recent_;
  std::vector<double> transitions_;
  std::vector<double> start_;
  std::vector<EmissionPartials<Real>> emissions_;
};

}  // namespace

void partials(Arrays& operands, Arrays& results) {
  const Lattice lattice = read_lattice(operands);
  const PartialOutputs outputs = read_partial_outputs(lattice, operands.ints({lattice.states}), results);
  // An impossible pair has derivatives of zero, and an invalid one NaN.
  const auto finish_without_backward = [&](double log_total) {
    outputs.log_total.set(0, log_total);
    outputs.fill(std::isnan(log_total) ? kNaN : 0);
  };
  if (!needs_a_sweep(lattice)) {
    finish_without_backward(log_total_without_sweep(lattice));
    if (lattice.is_valid && lattice.empty[0] > 0) outputs.empty.set(0, 1 / lattice.empty[0]);
    return;
  }

  const double negligible = negligible_count(lattice, outputs.wanted);
  const FreeMatches free_matches(lattice);
  const bool is_in_range = with_enough_range(lattice, [&](auto zero, Exponents exponents) {
    using Real = decltype(zero);
    Forward<Real, Sum> forward(free_matches.lattice, exponents, Keep::kCheckpoints);
    if (!forward.run()) return false;
    if (!std::isfinite(forward.log_total())) {
      finish_without_backward(forward.log_total());
      return true;
    }
    Partials<Real> collector(forward, outputs.wanted);
    if (!run_backward(forward, negligible, collector)) return false;
    outputs.log_total.set(0, forward.log_total());
    collector.write_to(outputs, free_matches);
    return true;
  });
  if (!is_in_range) finish_without_backward(kNaN);
}

}  // namespace jaxalign
