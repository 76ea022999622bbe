#include "sweep/lattice.h"

#include <limits>

namespace jaxalign {
namespace {

constexpr int kMostStates = 1 << 12;
constexpr int kMostSymbols = 1 << 29;

bool is_weight(double value) {
  return value >= 0 && value <= std::numeric_limits<double>::max();
}

bool holds_weights(const Reals& array) {
  bool holds = true;
  for (int64_t k = 0; k < array.size(); ++k) holds &= is_weight(array[k]);
  return holds;
}

bool holds_symbols(const Ints& array, int length, int64_t symbols) {
  // A symbol outside the table makes one of these two numbers negative, and so sets the highest bit.
  const uint32_t last = static_cast<uint32_t>(symbols - 1);
  uint32_t bits = 0;
  for (int k = 0; k < length; ++k) bits |= static_cast<uint32_t>(array[k]) | (last - array[k]);
  return bits >> 31 == 0;
}

Emission read_emission(Arrays& operands, int32_t move, int32_t kind, const Band& band) {
  require(move >= kMatch && move <= kDelete, "a move is unknown");
  require(kind >= 0 && kind <= static_cast<int32_t>(Kind::kVectors), "a kind of emission is unknown");
  Emission emission;
  emission.move = static_cast<Move>(move);
  emission.kind = static_cast<Kind>(kind);
  const int64_t x_size = band.width_x + 1 - emission.x_lag();
  const int64_t y_size = band.width_y + 1 - emission.y_lag();
  if (emission.kind == Kind::kTable) {
    emission.table = operands.reals({kAny, kAny});
    require(emission.table.rows <= kMostSymbols && emission.table.columns <= kMostSymbols, "a table is too large");
    emission.x_symbols = operands.ints({x_size});
    emission.y_symbols = operands.ints({y_size});
  } else if (emission.kind == Kind::kVectors) {
    emission.x_vectors = operands.reals({x_size, kAny});
    emission.y_vectors = operands.reals({y_size, emission.x_vectors.columns});
  }
  return emission;
}

// The weights themselves are checked as they are laid out, since only those of the pair's symbols count.
bool has_valid_symbols(const Emission& emission, const Band& band) {
  if (emission.kind != Kind::kTable) return true;
  return holds_symbols(emission.x_symbols, band.n + 1 - emission.x_lag(), emission.table.rows) &&
         holds_symbols(emission.y_symbols, band.m + 1 - emission.y_lag(), emission.table.columns);
}

}  // namespace

Lattice read_lattice(Arrays& operands) {
  Lattice lattice;
  lattice.band = read_band(operands);
  const Ints moves = operands.ints({kAny});
  require(moves.size() > 0 && moves.size() <= kMostStates, "the number of states is out of range");
  const int states = lattice.states = static_cast<int>(moves.size());
  const Ints kinds = operands.ints({states});
  lattice.links = operands.ints({states, states});
  lattice.start = operands.reals({states});
  lattice.transitions = operands.reals({states, states});
  lattice.end = operands.reals({states});
  lattice.empty = operands.reals({});
  lattice.is_double = lattice.transitions.is_double;

  bool is_valid = lattice.band.is_valid && holds_weights(lattice.start) && holds_weights(lattice.transitions) &&
                  holds_weights(lattice.end) && holds_weights(lattice.empty);
  lattice.emissions.reserve(states);
  for (int state = 0; state < states; ++state) {
    lattice.emissions.push_back(read_emission(operands, moves[state], kinds[state], lattice.band));
    is_valid = is_valid && has_valid_symbols(lattice.emissions.back(), lattice.band);
  }
  lattice.is_valid = is_valid;
  return lattice;
}

}  // namespace jaxalign
