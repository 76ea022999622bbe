// A tree with a path for each branch, and the messages that all other nodes send toward one of them, the focus.
#pragma once

#include "trees/messages.h"
#include "trees/topology.h"

namespace jaxalign::trees {

// The arrays of `Letters` in jaxalign/mcmc/_messages.py.
struct Letters {
  explicit Letters(Arrays& operands);

  const Ints parents, paths;
  const Reals root, matrices, table;
  const Ints symbols;
};

class History {
 public:
  // Throws unless the paths agree on the length of each node. There are no messages yet.
  explicit History(const Letters& letters);
  // A stretch of another, which begins at these residues of the tips.
  History(const History& whole, std::vector<Path> own_paths, std::vector<int32_t> first_residues);

  // Puts the focus on the root. `totals`, if given, gets for each node those that were divided out of its message.
  void send_upward(std::vector<float>* totals = nullptr);
  void move_focus(int target);

  // What lies behind a node, as seen from one of its branches. A tip's is what it shows.
  void find_partials(int node, int toward, Message& partials) const;
  // Nothing lies above the root, and no residue is linked with anything there.
  const Message& message_of(int node) const { return node < 0 ? nothing_ : messages_[node]; }

  void write_paths(const Ints& rows) const;

  const int64_t capacity;
  const Substitutions substitutions;
  const Topology topology;
  std::vector<Path> paths;
  int focus;

 private:
  void observe(int tip, Message& partials) const;

  const Letters letters_;
  const std::vector<int32_t> first_residues_;
  std::vector<Message> messages_;
  Message partials_, nothing_;
};

}  // namespace jaxalign::trees
