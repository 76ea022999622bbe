#include "trees/history.h"

#include "call/interrupts.h"

namespace jaxalign::trees {
namespace {

int64_t residues_in(const Path& path, int lacking) {
  return path.size() - std::count(path.begin(), path.end(), lacking);
}

}  // namespace

Letters::Letters(Arrays& operands)
    : parents(operands.ints({kAny})),
      paths(operands.ints({parents.rows, kAny})),
      root(operands.reals({kAny, kAny})),
      matrices(operands.reals({parents.rows, root.size() * root.columns})),
      table(operands.reals({kAny, root.columns})),
      symbols(operands.ints({(parents.rows + 1) / 2, paths.columns})) {
  const auto lie_within = [](const Ints& array, int64_t low, int64_t stop) {
    return std::all_of(array.data, array.data + array.size(), [&](int32_t k) { return k >= low && k < stop; });
  };
  require(parents.rows >= 3 && root.size() > 0, "there must be two tips, a process and a letter");
  require(lie_within(parents, kAboveTheRoot, parents.rows), "a parent is out of range");
  require(lie_within(symbols, 0, table.rows), "a symbol is out of range");
}

History::History(const Letters& letters)
    : capacity(letters.paths.columns),
      substitutions(letters.root, letters.matrices),
      topology({letters.parents.data, letters.parents.data + letters.parents.rows}),
      focus(topology.root()),
      letters_(letters),
      first_residues_(topology.nodes()),
      messages_(topology.nodes()) {
  for (int node = 0; node < topology.nodes(); ++node) paths.push_back(path_in(letters.paths, node));
  for (int node = 0; node < topology.nodes(); ++node) {
    const int64_t above = node == topology.root() ? 0 : residues_in(paths[topology.parent(node)], kDelete);
    require(residues_in(paths[node], kInsert) == above, "the paths disagree on the length of a node");
  }
}

History::History(const History& whole, std::vector<Path> own_paths, std::vector<int32_t> first_residues)
    : capacity(whole.capacity),
      substitutions(whole.substitutions),
      topology(whole.topology),
      paths(std::move(own_paths)),
      focus(topology.root()),
      letters_(whole.letters_),
      first_residues_(std::move(first_residues)),
      messages_(topology.nodes()) {}

void History::observe(int tip, Message& partials) const {
  const int64_t length = residues_in(paths[tip], kDelete), letters = substitutions.letters();
  const int32_t* const symbols = letters_.symbols.data + tip * capacity + first_residues_[tip];
  partials.resize(substitutions.rows(), length);
  for (int64_t letter = 0; letter < letters; ++letter) {
    float* const row = partials.row(letter);
    for (int64_t k = 0; k < length; ++k) row[k] = static_cast<float>(letters_.table[symbols[k] * letters + letter]);
    std::fill(row + length, row + partials.padded(), 1.0f);
  }
  for (int64_t row = letters; row < partials.rows(); ++row) {
    std::copy_n(partials.row(row - letters), partials.padded(), partials.row(row));
  }
}

void History::find_partials(int node, int toward, Message& partials) const {
  if (topology.is_tip(node)) return observe(node, partials);
  const auto branches = topology.other_branches(node, toward);
  const Message& first = message_of(topology.far_end(node, branches[0]));
  const Message& second = message_of(topology.far_end(node, branches[1]));
  const auto sources = [&](int branch) { return sources_of(Links(paths[branch], branch == node)); };
  multiply(first, sources(branches[0]), second, sources(branches[1]), partials);
}

void History::send_upward(std::vector<float>* totals) {
  const std::vector<int> order = topology.preorder();
  for (auto node = order.rbegin(); node != order.rend(); ++node) {
    check_for_interrupt();
    find_partials(*node, *node, partials_);
    substitutions.send(*node, partials_, messages_[*node], totals ? totals + *node : nullptr);
  }
  focus = topology.root();
}

void History::move_focus(int target) {
  while (focus != target) {
    const int branch = topology.branch_toward(focus, target);
    find_partials(focus, branch, partials_);
    substitutions.send(branch, partials_, messages_[focus]);
    focus = topology.far_end(focus, branch);
  }
}

void History::write_paths(const Ints& rows) const {
  rows.fill(-1);
  for (size_t node = 0; node < paths.size(); ++node) {
    std::copy(paths[node].begin(), paths[node].end(), rows.data + node * capacity);
  }
}

}  // namespace jaxalign::trees
