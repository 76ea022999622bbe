#include "trees/messages.h"

#include <cmath>
#include <limits>

#include "sweep/simd.h"

namespace jaxalign::trees {
namespace {

using V = Vector<float>;
constexpr int kWidth = kLanes<float>;
constexpr int kParts = 2;  // vectors that go through a branch together, so that its matrices are read once for both

constexpr int kRowsTogether = 4;

// Where a vector of residues has its numbers in the first row of a message, and how far the next row is.
struct Place {
  const float* first;
  int64_t stride;

  V in_row(int64_t row) const { return load<V>(first + row * stride); }
};

// A vector of residues whose sources follow each other, in both neighbours, or which reaches beyond such a run.
struct Piece {
  int64_t start;
  Place first, second;
};

Place place_of(const Message& message, int32_t source, int64_t further) {
  static const V ones = broadcast<V>(1);
  if (source < 0) return {reinterpret_cast<const float*>(&ones), 0};
  return {message.row(0) + source + further, message.stride()};
}

bool goes_on(const Sources& sources, int64_t k) {
  return sources[k] == (sources[k - 1] < 0 ? -1 : sources[k - 1] + 1);
}

double log_product(const std::vector<float>& factors, int64_t count) {
  constexpr int kAtOnce = 8;  // as many of float32's smallest numbers as float64 can multiply
  double product = 1;
  int64_t power = 0;
  for (int64_t start = 0; start < count; start += kAtOnce) {
    double some = 1;
    for (int64_t k = start; k < std::min(start + kAtOnce, count); ++k) some *= factors[k];
    int own = 0;
    product = std::frexp(product * some, &own);
    power += own;
  }
  return std::log(product) + power * std::log(2.0);
}

std::vector<float> as_floats(const Reals& reals) {
  std::vector<float> floats(reals.size());
  for (size_t k = 0; k < floats.size(); ++k) floats[k] = static_cast<float>(reals[k]);
  return floats;
}

V reciprocal(V total) {
  return 1 / larger(total, broadcast<V>(std::numeric_limits<float>::min()));
}

// `kRows` rows of one process's matrix, times the partials of that process, for `kParts` vectors of residues.
template <int kRows>
JAXALIGN_INLINE void change(const float* matrix, int64_t letters, const float* partials, int64_t stride,
                            V (&sums)[kRows][kParts]) {
  for (int64_t letter = 0; letter < letters; ++letter) {
    for (int part = 0; part < kParts; ++part) {
      const V below = load<V>(partials + letter * stride + part * kWidth);
      for (int r = 0; r < kRows; ++r) sums[r][part] += matrix[r * letters + letter] * below;
    }
  }
}

template <int kRows>
void send_block(const float* matrices, const float* root, int64_t letters, const Message& partials, int64_t start,
                Message& sent, float* totals) {
  const int64_t stride = partials.stride(), rows = partials.rows();
  const float* const from = partials.row(0) + start;
  float* const to = sent.row(0) + start;
  V total[kParts] = {};
  for (int64_t process = 0; process < rows; process += letters) {
    for (int64_t row = process; row < process + letters; row += kRows) {
      V sums[kRows][kParts] = {};
      change<kRows>(matrices + row * letters, letters, from + process * stride, stride, sums);
      for (int r = 0; r < kRows; ++r) {
        for (int part = 0; part < kParts; ++part) {
          store(to + (row + r) * stride + part * kWidth, sums[r][part]);
          total[part] += root[row + r] * sums[r][part];
        }
      }
    }
  }
  for (int part = 0; part < kParts; ++part) {
    store(totals + start + part * kWidth, total[part]);
    const V factor = reciprocal(total[part]);
    float* odds = to + part * kWidth;
    for (int64_t row = 0; row < rows; ++row, odds += stride) store(odds, load<V>(odds) * factor);
  }
}

}  // namespace

void Message::resize(int64_t rows, int64_t residues) {
  rows_ = rows;
  residues_ = residues;
  stride_ = (residues + kBlock - 1) / kBlock * kBlock + kSlack;
  if (rows * stride_ <= size_) return;
  size_ = rows * (stride_ + kBlock);
  lines_.reset(new Line[size_ / kSlack]);
}

Sources sources_of(const Links& links) {
  Sources sources(links.length());
  for (size_t k = 0; k < sources.size(); ++k) sources[k] = links.is_linked[k + 1] * links.passed[k + 1] - 1;
  return sources;
}

void multiply(const Message& first, const Sources& in_first, const Message& second, const Sources& in_second,
              Message& product) {
  const int64_t rows = std::max(first.rows(), second.rows());
  product.resize(rows, in_first.size());
  const int64_t size = product.residues(), stride = product.stride();
  std::vector<Piece> pieces;
  pieces.reserve(size / 2 + Message::kBlock);
  const auto add_run = [&](int64_t start, int64_t stop, int32_t in_one, int32_t in_other) {
    for (int64_t done = 0; start + done < stop; done += kWidth) {
      pieces.push_back({start + done, place_of(first, in_one, done), place_of(second, in_other, done)});
    }
  };
  for (int64_t k = 0; k < size;) {
    const int64_t start = k++;
    while (k < size && goes_on(in_first, k) && goes_on(in_second, k)) ++k;
    add_run(start, k, in_first[start], in_second[start]);
  }
  add_run(size, product.padded(), -1, -1);

  // What a piece writes beyond its run, the next one writes over.
  for (int64_t top = 0; top < rows; top += kRowsTogether) {
    const int64_t bottom = std::min(top + kRowsTogether, rows);
    for (const Piece piece : pieces) {
      float* const to = product.row(0) + piece.start;
      for (int64_t row = top; row < bottom; ++row)
        store(to + row * stride, piece.first.in_row(row) * piece.second.in_row(row));
    }
  }
}

Substitutions::Substitutions(const Reals& root, const Reals& matrices)
    : Substitutions(root.columns, as_floats(root), matrices) {}

Substitutions::Substitutions(int64_t letters, std::vector<float> root, const Reals& matrices)
    : letters_(letters), root_(std::move(root)), matrices_(as_floats(matrices)) {}

void Substitutions::send(int branch, const Message& partials, Message& sent, std::vector<float>* totals) const {
  sent.resize(rows(), partials.residues());
  std::vector<float> own(partials.padded());
  const float* const matrices = matrices_.data() + branch * rows() * letters_;
  const auto send_some = letters_ % 4 ? send_block<1> : send_block<4>;
  for (int64_t start = 0; start < partials.residues(); start += kParts * kWidth) {
    send_some(matrices, root_.data(), letters_, partials, start, sent, own.data());
  }
  sent.log_total = log_product(own, partials.residues());
  if (totals) *totals = std::move(own);
}

double Substitutions::make_probabilities(Message& partials) const {
  std::vector<float> all_totals(partials.padded());
  const int64_t stride = partials.stride(), count = rows();
  const float* const root = root_.data();
  for (int64_t start = 0; start < partials.residues(); start += kParts * kWidth) {
    float* const values = partials.row(0) + start;
    V totals[kParts] = {};
    for (int64_t row = 0; row < count; ++row) {
      for (int part = 0; part < kParts; ++part)
        totals[part] += root[row] * load<V>(values + row * stride + part * kWidth);
    }
    for (int part = 0; part < kParts; ++part) {
      store(&all_totals[start + part * kWidth], totals[part]);
      const V factor = reciprocal(totals[part]);
      float* own = values + part * kWidth;
      for (int64_t row = 0; row < count; ++row, own += stride) store(own, load<V>(own) * (root[row] * factor));
    }
  }
  return log_product(all_totals, partials.residues());
}

}  // namespace jaxalign::trees
