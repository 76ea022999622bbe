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

  // Puts the focus on the root. `totals`, if given, gets for each node those that were divided out of its message.
  void send_upward(std::vector<float>* totals = nullptr);
  void move_focus(int target);

  // What lies behind a node, as seen from one of its branches. A tip's is what it shows.
  void find_partials(int node, int toward, Message& partials) const;
  // From the messages that arrive along two of its branches.
  void multiply_arriving(int node, std::array<int, 2> branches, const Message& first, const Message& second,
                         Message& partials) const;
  void send(int branch, const Message& partials, Message& sent) const {
    substitutions.send(origins[branch], partials, sent);
  }
  // Nothing lies above the root, and no residue is linked with anything there.
  const Message& message_of(int node) const { return messages_[std::max(node, 0)]; }

  void write_paths(const Ints& rows) const;

  const int64_t capacity;
  const Substitutions substitutions;
  Topology topology;
  std::vector<Path> paths;
  std::vector<int> origins;  // for each branch, the one whose weights it now has
  int focus;

 private:
  void observe(int tip, Message& partials) const;

  const Letters letters_;
  std::vector<Message> messages_;
  Message partials_;
};

}  // namespace jaxalign::trees
