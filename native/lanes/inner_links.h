// The links among the matches and the two inner kinds of gap, in the form that the default aligner's models have.
//
// Only the last match state, the host, has gaps. A gap that closes goes on as the host would, and each match opens the
// gaps in the same proportions. That halves the multiplications in a cell.
#pragma once

#include <cmath>

#include "sweep/simd.h"

namespace jaxalign {

template <int kMatches>
class InnerLinks {
 public:
  using V = Vector<float>;
  static constexpr int kGaps = 4;

  // `weight(from, to)` has the matches first. Returns whether the weights have this form, to within rounding.
  template <class Weight>
  bool read(int lane, Weight weight) {
    bool fits = true;
    const auto expect = [&](double found, double expected) { fits &= std::abs(found - expected) <= 1e-6 * expected; };
    const double host_stays = weight(kHost, kHost);
    const double host_opens = weight(kHost, kMatches);
    if (!(host_stays > kSmallest && host_opens > kSmallest)) return false;
    for (int from = 0; from < kMatches; ++from) {
      const double opening = weight(from, kMatches) / host_opens;
      fits &= opening <= 1 / kSmallest;
      opening_[from][lane] = static_cast<float>(fits ? opening : 0);
      for (int to = 0; to < kMatches; ++to) matches_[from][to][lane] = static_cast<float>(weight(from, to));
      for (int to = kMatches; to < kMatches + kGaps; ++to) expect(opening * weight(kHost, to), weight(from, to));
    }
    for (int gap = 0; gap < kGaps; ++gap) {
      const int from = kMatches + gap;
      const double closing = weight(from, kHost) / host_stays;
      const double extending = weight(from, from) - closing * weight(kHost, from);
      if (!(closing <= 1 / kSmallest && extending >= 0)) return false;
      for (int to = 0; to < kMatches + kGaps; ++to) {
        if (to != from) expect(closing * weight(kHost, to), weight(from, to));
      }
      shares_[gap][lane] = static_cast<float>(weight(kHost, from));
      closing_[gap][lane] = static_cast<float>(closing);
      extending_[gap][lane] = static_cast<float>(extending);
    }
    return fits;
  }

  JAXALIGN_INLINE void forward(const V* values, V* onward) const {
    V matches[kMatches];
    for (int state = 0; state < kMatches; ++state) matches[state] = values[state];
    for (int gap = 0; gap < kGaps; ++gap) matches[kHost] += closing_[gap] * values[kMatches + gap];
    V opened = opening_[0] * matches[0];
    for (int from = 1; from < kMatches; ++from) opened += opening_[from] * matches[from];
    for (int gap = 0; gap < kGaps; ++gap) {
      onward[kMatches + gap] = computed_once(extending_[gap] * values[kMatches + gap]) + shares_[gap] * opened;
    }
    for (int to = 0; to < kMatches; ++to) {
      onward[to] = matches_[0][to] * matches[0];
      for (int from = 1; from < kMatches; ++from) onward[to] += matches_[from][to] * matches[from];
    }
  }

  // The transpose of `forward`.
  JAXALIGN_INLINE void backward(const V* onward, V* values) const {
    V opened = shares_[0] * onward[kMatches];
    for (int gap = 1; gap < kGaps; ++gap) opened += shares_[gap] * onward[kMatches + gap];
    for (int from = 0; from < kMatches; ++from) {
      values[from] = matches_[from][0] * onward[0];
      for (int to = 1; to < kMatches; ++to) values[from] += matches_[from][to] * onward[to];
      values[from] += opening_[from] * opened;
    }
    for (int gap = 0; gap < kGaps; ++gap) {
      values[kMatches + gap] = computed_once(extending_[gap] * onward[kMatches + gap]) + closing_[gap] * values[kHost];
    }
  }

 private:
  static constexpr int kHost = kMatches - 1;
  static constexpr double kSmallest = 1e-12;  // so that each ratio of two weights fits in a float

  V matches_[kMatches][kMatches] = {};
  V opening_[kMatches] = {};
  V shares_[kGaps] = {};
  V closing_[kGaps] = {};
  V extending_[kGaps] = {};
};

}  // namespace jaxalign
