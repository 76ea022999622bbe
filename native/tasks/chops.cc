// The total weight of a jaxalign.dp.ChopLattice, by the recursion of jaxalign/dp/dense/_chops.py.
//
// A match is reached from any earlier one through a table of gap sizes, so each row is a convolution of the rows
// before it. Those are kept with an exponent for each column. The last row and column of a table go on geometrically.
#include <vector>

#include "call/interrupts.h"
#include "sweep/simd.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

// The block of a matrix product that is summed in registers.
constexpr int kSizesAtOnce = 5;
constexpr int kVectorsAtOnce = 2;

struct Chops {
  Reals first;
  Reals inner;
  Reals last;
  Reals whole;
  double decay;
  Reals odds;
  int n;
  int m;
};

template <class Real>
class ChopSweep {
 public:
  using V = Vector<Real>;
  using I = Integers<Real>;

  explicit ChopSweep(const Chops& chops)
      : chops_(chops),
        size_(static_cast<int>(chops.inner.rows)),
        padded_size_(round_up(size_, kSizesAtOnce)),
        margin_(round_up(size_, kWidth)),
        columns_(round_up(chops.m + 1, kVectorsAtOnce * kWidth)),
        stride_(margin_ + columns_),
        memory_((size_ + padded_size_) * stride_ / kWidth),
        history_(reinterpret_cast<Real*>(memory_.data())),
        products_(history_ + size_ * stride_),
        exponents_(stride_, kNothing<Real>),
        scales_(stride_, kNothing<Real>),
        decay_mantissas_(std::max(chops.n + 1, columns_), 1),
        decay_exponents_(decay_mantissas_.size()),
        sums_(columns_),
        tails_(columns_),
        factors_(columns_),
        row_(columns_),
        row_exponents_(columns_) {
    // Entry k is the decay's power beyond the table, for a gap of size k.
    double mantissa = 1;
    for (size_t k = size_; k < decay_mantissas_.size(); ++k) {
      int exponent = 0;
      mantissa = std::frexp(mantissa * chops.decay, &exponent);
      decay_mantissas_[k] = static_cast<Real>(mantissa);
      decay_exponents_[k] = std::max<Integer<Real>>(decay_exponents_[k - 1] + exponent, kNothing<Real>);
    }
  }

  double log_total() {
    const std::vector<Real> inner = padded(chops_.inner);
    std::vector<Real> odds(columns_);
    for (int row = 0; row < chops_.n; ++row) {
      check_for_interrupt();
      arrive(inner, chops_.first, row);
      std::copy_n(static_cast<const Real*>(chops_.odds.data) + row * chops_.odds.columns, chops_.m, odds.begin());
      const auto is_invalid = [](Real weight) { return !(weight >= 0 && weight <= std::numeric_limits<Real>::max()); };
      if (std::count_if(odds.begin(), odds.end(), is_invalid) > 0) return kNaN;
      remember(odds);
    }
    // The end is reached as a match just beyond both sequences would be.
    arrive(padded(chops_.last), chops_.whole, chops_.n);
    return std::log(double{row_[chops_.m]}) + static_cast<double>(row_exponents_[chops_.m]) * M_LN2;
  }

 private:
  static constexpr int kWidth = kLanes<Real>;

  static int round_up(int count, int unit) { return (count + unit - 1) / unit * unit; }
  static I load_integers(const Integer<Real>* source) { return load<I>(reinterpret_cast<const Element<I>*>(source)); }
  static void store_integers(Integer<Real>* target, I v) { store(reinterpret_cast<Element<I>*>(target), v); }

  std::vector<Real> padded(const Reals& table) const {
    std::vector<Real> numbers(static_cast<size_t>(size_) * padded_size_);
    for (int64_t k = 0; k < table.size(); ++k)
      numbers[k / size_ * padded_size_ + k % size_] = static_cast<Real>(table[k]);
    return numbers;
  }

  // For each number of inserted residues, sums each column's history over the numbers of deleted ones.
  void multiply(const std::vector<Real>& table) {
    for (size_t place = margin_; place < stride_; place += kVectorsAtOnce * kWidth) {
      for (int first = 0; first < padded_size_; first += kSizesAtOnce) {
        V sums[kSizesAtOnce][kVectorsAtOnce] = {};
        const Real* weights = table.data() + first;
        const Real* source = history_ + place;
        for (int deleted = 0; deleted < size_; ++deleted, weights += padded_size_, source += stride_) {
          for (int b = 0; b < kSizesAtOnce; ++b) {
            for (int k = 0; k < kVectorsAtOnce; ++k) sums[b][k] += load<V>(source + k * kWidth) * weights[b];
          }
        }
        Real* target = products_ + first * stride_ + place;
        const size_t stride = stride_;
        for (int b = 0; b < kSizesAtOnce; ++b) {
          for (int k = 0; k < kVectorsAtOnce; ++k) store(target + b * stride + k * kWidth, sums[b][k]);
        }
      }
    }
  }

  // A cell's scale is that of the largest column to its left, decayed.
  void choose_scales() {
    const double slope = std::max(std::log2(chops_.decay), -Format<Real>::kBias / 2.0 / size_);
    double level = static_cast<double>(kNothing<Real>);
    for (size_t place = margin_; place < stride_; ++place) {
      level = std::max(level + slope, static_cast<double>(exponents_[place - 1]));
      scales_[place] = static_cast<Integer<Real>>(level);
    }
  }

  // Sets `row_` to the weight of reaching each cell of a row: from an earlier match by `table`, or by `opening`.
  void arrive(const std::vector<Real>& table, const Reals& opening, int row) {
    multiply(table);
    choose_scales();
    for (int j = 0; j < columns_; j += kWidth) {
      const I scale = load_integers(&scales_[margin_ + j]);
      // The slope keeps these powers below overflow, so that they need no more than a floor.
      const I offset = Format<Real>::kBias - scale;
      const Real* products = &products_[margin_ + j - 1];
      const Integer<Real>* exponents = &exponents_[margin_ + j - 1];
      const auto term = [&, stride = stride_](int inserted) {
        const I biased = larger(load_integers(exponents - inserted) + offset, I{});
        return load<V>(products + inserted * (stride - 1)) * bit_cast<V>(biased << Format<Real>::kMantissaBits);
      };
      V sums[2] = {};
      int inserted = 0;
      for (; inserted + 2 < size_; inserted += 2) {
        sums[0] += term(inserted);
        sums[1] += term(inserted + 1);
      }
      if (inserted + 1 < size_) sums[0] += term(inserted);
      store(&sums_[j], sums[0] + sums[1]);
      store(&tails_[j], term(size_ - 1));
      const V rescaling = power_of_two<Real>(load_integers(&scales_[margin_ + j - 1]) - scale);
      store(&factors_[j], rescaling * static_cast<Real>(chops_.decay));
    }
    Real tail = 0;
    for (int j = 0; j < columns_; ++j) sums_[j] += tail = tails_[j] + factors_[j] * tail;

    const int64_t opening_row = int64_t{std::min(row, size_ - 1)} * size_;
    std::fill(row_.begin(), row_.end(), static_cast<Real>(opening[opening_row + size_ - 1]));
    for (int j = 0; j < std::min(size_, columns_); ++j) row_[j] = static_cast<Real>(opening[opening_row + j]);
    for (int j = 0; j < columns_; j += kWidth) {
      const V opened = load<V>(&row_[j]) * load<V>(&decay_mantissas_[j]) * decay_mantissas_[row];
      const I opened_exponent = load_integers(&decay_exponents_[j]) + decay_exponents_[row];
      const V continued = load<V>(&sums_[j]);
      const I scale = load_integers(&scales_[margin_ + j]);
      const I exponent = larger(magnitude<Real>(opened, opened_exponent), magnitude<Real>(continued, scale));
      store(&row_[j],
            opened * power_of_two<Real>(opened_exponent - exponent) + continued * power_of_two<Real>(scale - exponent));
      store_integers(&row_exponents_[j], exponent);
    }
  }

  // Makes the row, with its odds, the newest of the history. The oldest sums all that are older still, decayed.
  void remember(const std::vector<Real>& odds) {
    const size_t stride = stride_;
    const int size = size_;
    for (int j = 0; j < columns_; j += kWidth) {
      Real* column = &history_[margin_ + j];
      const V newest = load<V>(&row_[j]) * load<V>(&odds[j]);
      const V oldest = load<V>(column + (size - 2) * stride) +
                       load<V>(column + (size - 1) * stride) * static_cast<Real>(chops_.decay);
      V largest = oldest;
      for (int age = 0; age + 2 < size; ++age) largest = larger(largest, load<V>(column + age * stride));

      const I old_exponent = load_integers(&exponents_[margin_ + j]);
      const I row_exponent = load_integers(&row_exponents_[j]);
      const I exponent = larger(magnitude<Real>(largest, old_exponent), magnitude<Real>(newest, row_exponent));
      const V factor = power_of_two<Real>(old_exponent - exponent);
      store(column + (size - 1) * stride, oldest * factor);
      for (int age = size - 2; age > 0; --age)
        store(column + age * stride, load<V>(column + (age - 1) * stride) * factor);
      store(column, newest * power_of_two<Real>(row_exponent - exponent));
      store_integers(&exponents_[margin_ + j], exponent);
    }
  }

  const Chops& chops_;
  const int size_;
  const int padded_size_;
  const int margin_;  // empty columns on the left, so that no chop reaches out of an array
  const int columns_;
  const size_t stride_;
  std::vector<V> memory_;  // for the next two, so that none of their vectors straddles two cache lines
  Real* const history_;    // the latest rows, newest first
  Real* const products_;
  std::vector<Integer<Real>> exponents_;
  std::vector<Integer<Real>> scales_;
  std::vector<Real> decay_mantissas_;
  std::vector<Integer<Real>> decay_exponents_;
  std::vector<Real> sums_;
  std::vector<Real> tails_;
  std::vector<Real> factors_;
  std::vector<Real> row_;
  std::vector<Integer<Real>> row_exponents_;
};

bool is_valid(const Chops& chops) {
  bool holds = chops.n >= 0 && chops.n <= chops.odds.rows && chops.m >= 0 && chops.m <= chops.odds.columns;
  for (const Reals& table : {chops.first, chops.inner, chops.last, chops.whole}) {
    for (int64_t k = 0; k < table.size(); ++k) holds &= table[k] >= 0 && table[k] < kInfinity;
  }
  return holds && chops.decay >= 0 && chops.decay < kInfinity;
}

}  // namespace

void chop_total(Arrays& operands, Arrays& results) {
  // A dense matrix of this side would not fit in any memory, and its exponents still fit in 32 bits.
  constexpr int64_t kLongest = 1 << 20;
  Chops chops;
  chops.first = operands.reals({kAny, kAny});
  const int64_t size = chops.first.rows;
  require(size >= 2 && size == chops.first.columns, "a table of chops must be square, with a size of at least 2");
  chops.inner = operands.reals({size, size});
  chops.last = operands.reals({size, size});
  chops.whole = operands.reals({size, size});
  chops.decay = operands.reals({})[0];
  chops.odds = operands.reals({kAny, kAny});
  require(chops.odds.rows <= kLongest && chops.odds.columns <= kLongest, "the sequences are too long for chops");
  chops.n = operands.ints({})[0];
  chops.m = operands.ints({})[0];
  const Reals log_total = results.reals({});

  if (!is_valid(chops)) return log_total.set(0, kNaN);
  log_total.set(0, chops.odds.is_double ? ChopSweep<double>(chops).log_total() : ChopSweep<float>(chops).log_total());
}

}  // namespace jaxalign
