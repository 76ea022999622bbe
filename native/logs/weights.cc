#include "logs/weights.h"

#include <cmath>

namespace jaxalign::logs {
namespace {

constexpr int kMostStates = 1 << 12;
constexpr int64_t kLongest = 1 << 23;  // beyond which float32 cannot number the rows

}  // namespace

Graph::Graph(Arrays& operands)
    : moves(operands.ints({kAny})),
      links(operands.ints({moves.rows, moves.rows})),
      users(operands.ints({kAny, moves.rows})),
      lengths(operands.ints({2})) {
  require(moves.rows > 0 && moves.rows <= kMostStates, "the number of states is out of range");
  for (int state = 0; state < states(); ++state) {
    require(moves[state] >= kMatch && moves[state] <= kDelete, "a move is unknown");
  }
}

Weights::Weights(Arrays& arrays, const Graph& graph, const Weights* like)
    : start(arrays.reals({graph.states()})),
      transitions(arrays.reals({graph.states(), graph.states()})),
      end(arrays.reals({graph.states()})),
      empty(arrays.reals({})),
      by_row(arrays.reals({like ? like->by_row.rows : kAny, graph.states()})),
      by_column(arrays.reals({like ? like->by_column.rows : kAny, graph.states()})) {
  require(by_row.rows < kLongest && by_column.rows < kLongest, "a sequence is too long");
  for (int64_t table = 0; table < graph.users.rows; ++table) {
    tables.push_back(arrays.reals({by_row.rows, by_column.rows}));
    require(tables.back().is_double == (like ? like->start : start).is_double, "the precisions differ");
  }
}

void Weights::fill(double value) const {
  for (const Reals& array : {start, transitions, end, empty, by_row, by_column}) array.fill(value);
  for (const Reals& table : tables) table.fill(value);
}

bool are_valid(const Graph& graph, const Weights& weights) {
  const int32_t n = graph.lengths[0], m = graph.lengths[1];
  bool is_valid = n >= 0 && n < weights.by_row.rows && m >= 0 && m < weights.by_column.rows;
  is_valid &= weights.empty[0] < INFINITY;
  for (int state = 0; state < graph.states(); ++state) {
    is_valid &= weights.start[state] < INFINITY && weights.end[state] < INFINITY;
  }
  for (int64_t k = 0; k < graph.links.size(); ++k) is_valid &= !graph.links[k] || weights.transitions[k] < INFINITY;
  return is_valid;
}

}  // namespace jaxalign::logs
