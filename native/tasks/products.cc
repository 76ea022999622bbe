// The large entries of a product of sparse matrices, as jaxalign/dp/_products.py defines them.
#include <cstring>
#include <vector>

#include "call/interrupts.h"
#include "tasks/tasks.h"

namespace jaxalign {
namespace {

constexpr int kBlock = 16;  // columns, which are looked at only if a product has fallen among them

struct Rows {
  Rows(Arrays& operands, int64_t rows, bool is_double)
      : starts(operands.ints({rows + 1})), columns(operands.ints({kAny})), values(operands.reals({columns.rows})) {
    require(values.is_double == is_double, "the matrices differ in precision");
    require(starts[0] >= 0 && starts[rows] <= columns.rows && std::is_sorted(&starts[0], &starts[rows] + 1),
            "the rows of a matrix are out of order");
    uint32_t largest = 0;  // As an unsigned number, a negative column is larger than any other.
    for (int64_t k = starts[0]; k < starts[rows]; ++k) largest = std::max(largest, static_cast<uint32_t>(columns[k]));
    require(starts[0] == starts[rows] || largest < rows, "a column is outside its matrix");
  }

  const Ints starts;
  const Ints columns;
  const Reals values;
};

template <class Real>
class RowOfSums {
 public:
  explicit RowOfSums(int64_t columns) : is_touched_(columns / kBlock + 1), sums_(is_touched_.size() * kBlock) {}

  void add(Real factor, const Rows& matrix, int row, int first_column) {
    const int32_t* const columns = matrix.columns.data;
    const Real* const values = static_cast<const Real*>(matrix.values.data);
    Real* const sums = sums_.data();
    char* const is_touched = is_touched_.data();
    for (int k = matrix.starts[row + 1] - 1, first = matrix.starts[row]; k >= first && columns[k] >= first_column;
         --k) {
      const uint32_t column = columns[k];
      sums[column] += factor * values[k];
      is_touched[column / kBlock] = 1;
    }
  }

  // Writes the sums that are above `least`, which is not negative, and leaves zeros. Returns their number.
  int take(Real least, int32_t* columns, Real* values) {
    int count = 0;
    char* const stop = is_touched_.data() + is_touched_.size();
    for (char* mark = is_touched_.data(); (mark = static_cast<char*>(std::memchr(mark, 1, stop - mark))); *mark++ = 0) {
      const int first = static_cast<int>(mark - is_touched_.data()) * kBlock;
      for (int column = first; column < first + kBlock; ++column) {
        columns[count] = column;
        values[count] = sums_[column];
        count += sums_[column] > least;
      }
      std::fill_n(&sums_[first], kBlock, 0);
    }
    return count;
  }

 private:
  std::vector<char> is_touched_;
  std::vector<Real> sums_;
};

template <class Real>
void find_entries(const Ints& first_columns, const Reals& least, Arrays& operands, Arrays& results) {
  const int64_t rows = least.rows;
  const Rows a(operands, rows, least.is_double);
  const Rows b(operands, rows, least.is_double);
  const Ints done = results.ints({});
  const Ints counts = results.ints({rows});
  const Ints columns = results.ints({a.columns.rows});
  const Reals values = results.reals({a.columns.rows});
  counts.fill(0);

  RowOfSums<Real> sums(rows);
  std::vector<int32_t> own_columns(rows + 1);
  std::vector<Real> own_values(rows + 1);
  int row = 0;
  int64_t used = 0;
  for (; a.starts[row] < a.starts[rows] && used + rows <= columns.rows; ++row) {
    if (row % 256 == 0) check_for_interrupt();
    if (a.starts[row] == a.starts[row + 1]) continue;
    for (int k = a.starts[row]; k < a.starts[row + 1]; ++k) {
      sums.add(static_cast<Real>(a.values[k]), b, a.columns[k], first_columns[row]);
    }
    counts[row] = sums.take(static_cast<Real>(std::max(least[row], 0.0)), own_columns.data(), own_values.data());
    for (int k = 0; k < counts[row]; ++k, ++used) {
      columns[used] = own_columns[k];
      values.set(used, own_values[k]);
    }
  }
  done[0] = row;
  for (; used < columns.rows; ++used) {
    columns[used] = 0;
    values.set(used, 0);
  }
}

}  // namespace

void large_entries(Arrays& operands, Arrays& results) {
  const Ints first_columns = operands.ints({kAny});
  const Reals least = operands.reals({first_columns.rows});
  (least.is_double ? find_entries<double> : find_entries<float>)(first_columns, least, operands, results);
}

}  // namespace jaxalign
