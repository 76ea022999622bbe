// An inner node with its three branches, as jaxalign/mcmc/_star.py and _star_lattice.py define it.
#pragma once

#include "sweep/band.h"
#include "trees/history.h"
#include "trees/three_way.h"

namespace jaxalign::trees {

using ThreePaths = std::array<Path, 3>;
using ThreeLinks = std::array<Links, 3>;

// A column of x, which holds the residues of the first two neighbours; and how a path through the lattice crosses it.
struct Column {
  int8_t kind;  // bit k says whether neighbour k has a residue
  bool is_matched;
  int32_t passed;  // residues of y
};
using Columns = std::vector<Column>;

Columns columns_of(const ThreeLinks& links);

// For each group of rows, the first column and the one after the last, and whether its first row must not be matched.
struct BandGroup {
  int32_t first, stop;
  bool is_barred;
};
using StarBand = std::vector<BandGroup>;

// The random numbers of one visit or one try, as in jaxalign/mcmc/moves/_uniforms.py.
class Uniforms {
 public:
  // Of one row of an array of seeds.
  Uniforms(const Ints& seeds, int64_t row) : first_(seeds[2 * row]), second_(seeds[2 * row + 1]) {}

  float operator[](int64_t k) const { return (mixed(mixed(first_ + k) ^ second_) >> 8) * 0x1p-24f; }
  Uniforms from(int64_t k) const {
    Uniforms later = *this;
    later.first_ += k;
    return later;
  }
  int below(int stop, int64_t k) const {
    return std::min(static_cast<int>((*this)[k] * static_cast<float>(stop)), stop - 1);
  }

 private:
  static uint32_t mixed(uint32_t bits) {
    bits = (bits ^ bits >> 16) * 0x85EBCA6Bu;
    bits = (bits ^ bits >> 13) * 0xC2B2AE35u;
    return bits ^ bits >> 16;
  }

  uint32_t first_, second_;
};

// What the moves work on, as in jaxalign/mcmc/moves/_problem.py.
struct Problem : History {
  explicit Problem(Arrays& operands);
  // A stretch of another.
  Problem(const Problem& whole, std::vector<Path> own_paths, std::vector<int32_t> first_residues,
          std::vector<Branch> weights, std::vector<Missing> missing);

  const Branch& weights_of(int branch) const { return weights_[branch]; }
  const Missing& missing_of(int branch) const { return missing_[branch]; }
  bool keeps_homology() const { return keeps_homology_; }
  int64_t uniforms_for_a_draw() const { return 3 * capacity + 1; }

 private:
  const std::vector<Branch> weights_;
  const std::vector<Missing> missing_;
  const bool keeps_homology_;
};

struct Arm {
  const Branch* weights;
  bool is_above;
  const Missing* missing;
  const Message* message;

  // The branch's steps as the node sees them, with the factor for each further residue of the parent.
  double step(int before, int after) const;
  // The factor on a residue of a stretch that the tip lacks, which makes a longer stretch cost no more.
  double refund() const { return 1 / std::max(step(kNode, kNode), 1e-12); }
};

struct StarDraw {
  double log_total;
  bool fits;
  ThreePaths paths;  // empty unless `is_valid`

  bool is_valid() const;
};

struct Star {
  const Problem* problem;
  std::array<Arm, 3> arms;

  // Around the focus.
  static Star at(const Problem& problem, std::array<int, 3> branches);

  ThreeLinks links(const ThreePaths& paths) const;
  // By how much the true weight of three paths exceeds their weight in the lattice.
  double log_left_out(const ThreePaths& paths, const ThreeLinks& links) const;

  // These two sweep the lattice, and are in star_lattice.cc.
  double log_total(const Columns& x, const StarBand& band) const;
  StarDraw drawn(const Columns& x, const StarBand& band, const Uniforms& uniforms) const;
};

}  // namespace jaxalign::trees
