// What a node says of its residues, as jaxalign/mcmc/_messages.py defines it. It is computed in float32.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "trees/paths.h"

namespace jaxalign::trees {

// A row for each process and letter, with a number for each residue. A vector's lanes are neighbouring residues.
class Message {
 public:
  // The numbers are left unset.
  void resize(int64_t rows, int64_t residues);

  int64_t rows() const { return rows_; }
  int64_t residues() const { return residues_; }
  // The residues with their padding, which is whole blocks of `kBlock`. A row has room for one more vector.
  int64_t padded() const { return stride_ - kSlack; }
  int64_t stride() const { return stride_; }
  float* row(int64_t row) const { return lines_[0].values + row * stride_; }

  static constexpr int kBlock = 32;
  double log_total = 0;  // of all that was divided out when it was sent

 private:
  static constexpr int kSlack = 16;
  struct alignas(64) Line {
    float values[kSlack];
  };

  std::unique_ptr<Line[]> lines_;
  int64_t size_ = 0, rows_ = 0, residues_ = 0, stride_ = 0;
};

// For each residue of a node, the residue of a neighbour that it is linked with, or -1.
using Sources = std::vector<int32_t>;
Sources sources_of(const Links& links);

// For each residue, the product of what two neighbours say of it. One that lacks the residue says 1.
void multiply(const Message& first, const Sources& in_first, const Message& second, const Sources& in_second,
              Message& product);

// The substitutions along each branch.
class Substitutions {
 public:
  Substitutions(const Reals& root, const Reals& matrices);

  // The same processes, along other branches.
  Substitutions along(const Reals& matrices) const { return {letters_, root_, matrices}; }

  int64_t rows() const { return static_cast<int64_t>(root_.size()); }
  int64_t letters() const { return letters_; }
  const std::vector<float>& root() const { return root_; }

  // Carries `partials` along a branch, and rescales them to odds. `totals`, if given, gets what was divided out.
  void send(int branch, const Message& partials, Message& sent, std::vector<float>* totals = nullptr) const;
  // Turns `partials` into the probability of each process and letter. Returns the log of all that was divided out.
  double make_probabilities(Message& partials) const;

 private:
  Substitutions(int64_t letters, std::vector<float> root, const Reals& matrices);

  const int64_t letters_;
  std::vector<float> root_, matrices_;
};

}  // namespace jaxalign::trees
