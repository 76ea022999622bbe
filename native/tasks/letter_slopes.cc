// The likelihood of the letters given a history, with its derivatives, as jaxalign/mcmc/_messages.py defines it.
//
// The substitutions are reversible, so the way back down the tree sends the same kind of message as the way up.
#include "call/interrupts.h"
#include "sweep/transpose.h"
#include "tasks/tasks.h"
#include "trees/history.h"

namespace jaxalign {
namespace trees {
namespace {

using V = Vector<float>;
constexpr int kWidth = kLanes<float>;

// Turns what lies above each residue into the derivative by what arrives from below it, before that was rescaled.
void make_slopes(Message& above, const Message& sent, const std::vector<float>& totals,
                 const std::vector<float>& root) {
  const int64_t rows = above.rows();
  for (int64_t k = 0; k < above.residues(); k += kWidth) {
    V sum{};
    for (int64_t row = 0; row < rows; ++row)
      sum += root[row] * load<V>(above.row(row) + k) * load<V>(sent.row(row) + k);
    const auto is_real = lane_numbers<V>() < static_cast<float>(above.residues() - k);
    const V factor = is_real ? 1 / (sum * load<V>(&totals[k])) : V{};
    for (int64_t row = 0; row < rows; ++row)
      store(above.row(row) + k, load<V>(above.row(row) + k) * (root[row] * factor));
  }
}

// The sums of the lanes of four vectors.
JAXALIGN_INLINE void write_sums(const V (&vectors)[4], const Reals& to, int64_t place) {
  V squares[4] = {vectors[0], vectors[1], vectors[2], vectors[3]};
  transpose_squares<float>(squares);
  const V sums = squares[0] + squares[1] + (squares[2] + squares[3]);
  Quad parts[kWidth / 4];
  std::memcpy(parts, &sums, sizeof sums);
  for (int k = 1; k < kWidth / 4; ++k) parts[0] += parts[k];
  for (int k = 0; k < 4; ++k) to.set(place + k, parts[0][k]);
}

// Each entry's derivative is a sum over the residues, of a slope times a partial.
template <int kRows, int kColumns>
void write_matrices(const Message& slopes, const Message& partials, int64_t letters, const Reals& to, int64_t first) {
  const int64_t stride = slopes.stride(), residues = slopes.residues();
  for (int64_t row = 0; row < slopes.rows(); row += kRows) {
    for (int64_t letter = 0; letter < letters; letter += kColumns) {
      const float *const above = slopes.row(row), *const below = partials.row(row / letters * letters + letter);
      V sums[kRows][kColumns] = {};
      for (int64_t k = 0; k < residues; k += kWidth) {
        for (int r = 0; r < kRows; ++r) {
          const V slope = load<V>(above + r * stride + k);
          for (int c = 0; c < kColumns; ++c) sums[r][c] += slope * load<V>(below + c * stride + k);
        }
      }
      for (int r = 0; r < kRows; ++r) {
        const int64_t place = first + (row + r) * letters + letter;
        if constexpr (kColumns == 4) {
          write_sums(sums[r], to, place);
        } else {
          to.set(place, sum_of_lanes(sums[r][0]));
        }
      }
    }
  }
}

// A residue that its parent lacks begins a column, and takes its letter from the root's distribution.
void add_to_root(const Links& upward, const Message& sent, const Reals& by_root) {
  std::vector<int32_t> inserted;
  for (int32_t k = 0; k < upward.length(); ++k) {
    if (!upward.is_linked[k + 1]) inserted.push_back(k);
  }
  for (int64_t row = 0; row < sent.rows(); ++row) {
    double sum = 0;
    for (const int32_t k : inserted) sum += sent.row(row)[k];
    by_root.add(row, sum);
  }
}

}  // namespace
}  // namespace trees

void letter_slopes(Arrays& operands, Arrays& results) {
  using namespace trees;
  const Letters letters(operands);
  const Reals total = results.reals({});
  const Reals by_root = results.reals({letters.root.rows, letters.root.columns});
  const Reals by_matrices = results.reals({letters.matrices.rows, letters.matrices.columns});
  History history(letters);
  const Topology& tree = history.topology;
  const Substitutions& substitutions = history.substitutions;

  std::vector<std::vector<float>> totals(tree.nodes());
  history.send_upward(totals.data());
  double log_likelihood = 0;
  for (int node = 0; node < tree.nodes(); ++node) log_likelihood += history.message_of(node).log_total;
  total.set(0, log_likelihood);

  by_root.fill(0);
  std::vector<Message> from_above(tree.nodes());  // for each of an inner node's own residues
  Message above, partials;
  for (const int node : tree.preorder()) {
    check_for_interrupt();
    const Message& sent = history.message_of(node);
    const Links upward(history.paths[node], true);
    const Sources in_parent = sources_of(upward);
    if (node == tree.root()) {
      multiply(sent, in_parent, sent, in_parent, above);  // which is all ones
    } else {
      const Sources in_sibling = sources_of(upward.then(Links(history.paths[tree.sibling(node)], false)));
      multiply(from_above[tree.parent(node)], in_parent, history.message_of(tree.sibling(node)), in_sibling, above);
    }
    if (!tree.is_tip(node)) substitutions.send(node, above, from_above[node]);
    add_to_root(upward, sent, by_root);
    make_slopes(above, sent, totals[node], substitutions.root());
    history.find_partials(node, node, partials);
    const auto write = substitutions.letters() % 4 ? write_matrices<1, 1> : write_matrices<2, 4>;
    write(above, partials, substitutions.letters(), by_matrices, node * by_matrices.columns);
  }
}

}  // namespace jaxalign
