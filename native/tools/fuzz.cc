// Calls the kernel with random arguments, many of them wrong. Built with sanitizers, it stops at the first fault.
//
// Usage: fuzz SECONDS [FIRST_SEED]. Each call is well formed at first, and most are then damaged in a few places.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <numeric>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

#include "call/arrays.h"
#include "sweep/band.h"
#include "tools/calls.h"

namespace jaxalign {
namespace {

using Sizes = std::vector<int64_t>;

const char* const kTasks[] = {"total",         "partials",      "posteriors",       "sparse_matches",  "extent",
                              "decode",        "best_matching", "best_path",        "sample_paths",    "follow",
                              "chop_total",    "pruning",       "best_chain",       "log_total",       "log_counts",
                              "count_changes", "log_best_path", "log_sample_paths", "branch_steps",    "letter_slopes",
                              "first_history", "realign",       "regraft",          "node_posteriors", "large_entries"};

Reals reals_of(const Buffer& buffer) {
  Reals array;
  array.data = buffer.data;
  array.is_double = buffer.type == Type::kFloat64;
  return array;
}

class RandomCall : public OwnedCall {
 public:
  explicit RandomCall(uint64_t seed) : random_(seed) {
    call.task = kTasks[below(std::size(kTasks))];
    real_type_ = below(2) ? Type::kFloat32 : Type::kFloat64;
    for (int axis = below(3); axis > 0; --axis) batch_.push_back(1 + below(2));
    is_for_lanes_ = (call.task == "total" || call.task == "partials" || call.task == "sparse_matches") && below(2);
    if (is_for_lanes_) batch_ = {2 + below(below(2) ? 20 : 50)};
    width_x_ = below(below(4) ? 40 : 400);
    width_y_ = below(below(4) ? 40 : 400);
    n_ = below(2) ? width_x_ : below(width_x_ + 1);
    m_ = below(2) ? width_y_ : below(width_y_ + 1);
    decades_ = below(2) ? 1 : below(real_type_ == Type::kFloat32 ? 38 : 300);
    if (call.task == "large_entries") {
      add_sparse_product();
    } else if (!add_branch_task()) {
      add_task_with_a_total();
    }
    for (int faults = below(4); faults > 0; --faults) damage();
  }

 private:
  void add_task_with_a_total() {
    float_result({});
    if (call.task == "letter_slopes") {
      add_letter_slopes();
    } else if (call.task.rfind("log_", 0) == 0 || call.task == "count_changes") {
      add_in_logs();
    } else if (call.task == "chop_total") {
      add_chops();
    } else if (call.task == "pruning" || call.task == "node_posteriors") {
      add_tree();
    } else if (call.task == "best_chain") {
      integers({width_x_}, [&](int64_t) { return below(width_x_); });
      weights({width_x_});
      integer_result({width_x_});
    } else if (call.task == "best_matching") {
      add_scores();
    } else if (call.task == "sparse_matches" && is_for_lanes_) {
      add_lattice_with_free_ends();
      add_task();
    } else {
      add_lattice();
      add_task();
    }
  }

  int below(size_t stop) { return static_cast<int>(random_() % stop); }
  double uniform() { return std::uniform_real_distribution<double>()(random_); }
  int slots() { return (width_x_ / kGroupRows + 1) * (width_y_ + 1); }

  Buffer buffer(Type type, const Sizes& shape, bool may_broadcast) {
    Sizes whole = batch_;
    for (int64_t& size : whole) size = may_broadcast && below(2) ? 1 : size;
    whole.insert(whole.end(), shape.begin(), shape.end());
    return allocate(type, whole);
  }

  // `value(k)` gives entry k of a pair's array.
  template <class Value>
  void integers(const Sizes& shape, Value value) {
    const Buffer array = buffer(Type::kInt32, shape, true);
    const int64_t size = element_count({Type::kInt32, nullptr, shape});
    for (int64_t k = 0; k < element_count(array); ++k) static_cast<int32_t*>(array.data)[k] = value(k % size);
    call.operands.push_back(array);
  }

  void integers(const std::vector<int>& values) {
    integers({static_cast<int64_t>(values.size())}, [&](int64_t k) { return values[k]; });
  }

  void weights(const Sizes& shape, double factor = 1) {
    const Buffer array = buffer(real_type_, shape, true);
    for (int64_t k = 0; k < element_count(array); ++k) {
      reals_of(array).set(k, has_zeros_ && below(12) == 0 ? 0 : factor * std::pow(10, -decades_ * uniform()));
    }
    call.operands.push_back(array);
  }

  void float_result(const Sizes& shape) { call.results.push_back(buffer(real_type_, shape, false)); }
  void integer_result(const Sizes& shape) { call.results.push_back(buffer(Type::kInt32, shape, false)); }

  void add_sparse_product() {
    const int rows = width_x_, in_a_row = below(8), size = rows * (in_a_row + below(3));
    integers({rows}, [&](int64_t) { return below(rows); });
    weights({rows});
    for (int matrix = 0; matrix < 2; ++matrix) {
      integers({rows + 1}, [&](int64_t row) { return row * in_a_row; });
      integers({size}, [&](int64_t) { return below(rows); });
      weights({size});
    }
    for (const Sizes& shape : {Sizes{}, Sizes{rows}, Sizes{size}}) integer_result(shape);
    float_result({size});
  }

  void add_lengths() {
    const int share = below(2) ? 2 : 6;  // by which the lengths of a batch for the lanes may differ
    const bool has_one_n = !is_for_lanes_ || below(2);
    integers({}, [&](int64_t) { return has_one_n ? n_ : n_ - below(n_ / share + 1); });
    integers({}, [&](int64_t) { return is_for_lanes_ ? m_ - below(m_ / share + 1) : m_; });
  }

  void add_band() {
    integers({width_x_, width_y_});
    add_lengths();
    std::vector<int> firsts;
    std::vector<int> stops;
    const int reach = 1 + below(60);
    const bool has_band = !is_for_lanes_ && below(2);
    for (int group = 0; has_band && group <= width_x_ / kGroupRows; ++group) {
      const auto column = [&](int row) { return std::min(row, n_) * m_ / std::max(n_, 1); };
      firsts.push_back(std::max(column(group * kGroupRows) - reach, 0));
      stops.push_back(group >= n_ / kGroupRows ? m_ + 1 : std::min(column(group * kGroupRows + 8) + reach, m_ + 1));
    }
    integers(firsts);
    integers(stops);
    integers(has_band ? std::vector<int>{n_, m_} : std::vector<int>{});
  }

  void add_lattice() {
    add_band();
    std::vector<int> moves = {0, 1, 2};
    std::vector<int> kinds = {1, 0, 0};
    if (!is_for_lanes_ && below(2)) {
      moves.resize(1 + below(7));
      kinds.resize(moves.size());
      for (int& move : moves) move = below(3);
      for (int& kind : kinds) kind = below(3);
    }
    states_ = static_cast<int>(moves.size());
    integers(moves);
    integers(kinds);
    integers({states_, states_}, [&](int64_t) { return below(is_for_lanes_ ? 50 : 5) > 0; });
    const int decades = std::exchange(decades_, is_for_lanes_ ? 1 : decades_);
    for (const Sizes& shape : {Sizes{states_}, Sizes{states_, states_}, Sizes{states_}, Sizes{}}) weights(shape);
    decades_ = decades;
    for (int state = 0; state < states_; ++state) add_emission(moves[state], kinds[state]);
  }

  // With the graph and the form of links that lanes/free_end_pairs.h takes.
  void add_lattice_with_free_ends() {
    add_band();
    const int matches = below(2) ? 1 : 4;
    states_ = matches + 6;
    std::vector<int> moves(matches, 0);
    std::vector<int> kinds(matches, 1);
    for (int gap = 0; gap < 6; ++gap) {
      moves.push_back(1 + gap % 2);
      kinds.push_back(below(2) * 2);
    }
    integers(moves);
    integers(kinds);
    integers({states_, states_}, [](int64_t) { return 1; });
    weights({states_});
    weights({states_, states_});
    const Reals transitions = reals_of(call.operands.back());
    for (int64_t k = 0; k < element_count(call.operands.back()); ++k) {
      const int64_t to = k % states_;
      transitions.set(k, 1.0 / 16 + (to >= matches && to == k / states_ % states_ ? 0.5 : 0));
    }
    weights({states_});
    weights({});

    const Sizes table = {1 + below(25), 1 + below(25)};
    for (int state = 0; state < matches; ++state) {
      weights(table, 10);
      integers({width_x_}, [&](int64_t k) { return k * k % table[0]; });
      integers({width_y_}, [&](int64_t k) { return k * k % table[1]; });
    }
    for (int state = matches; state < states_; ++state) {
      if (kinds[state] == 0) continue;
      weights({width_x_ + (moves[state] == 1), 1});
      weights({width_y_ + (moves[state] == 2), 1});
    }
  }

  void add_emission(int move, int kind) {
    const int x_size = width_x_ + (move == 1);
    const int y_size = width_y_ + (move == 2);
    std::vector<Sizes> shapes;
    if (kind == 1) {
      shapes = {{1 + below(25), 1 + below(25)}};
      weights(shapes[0], 10);
      integers({x_size}, [&](int64_t) { return below(shapes[0][0]); });
      integers({y_size}, [&](int64_t) { return below(shapes[0][1]); });
    } else if (kind == 2) {
      const int rank = below(5);
      shapes = {{x_size, rank}, {y_size, rank}};
      for (const Sizes& shape : shapes) weights(shape);
    }
    emission_shapes_.push_back(shapes);
  }

  void add_task() {
    const int columns = width_x_ + width_y_;
    if (call.task == "partials") add_partials();
    if (call.task == "sparse_matches" || call.task == "extent" || call.task == "decode") weights({});
    if (call.task == "posteriors" || call.task == "decode") {
      float_result({width_x_, states_});
      float_result({width_y_, states_});
    }
    if (call.task == "posteriors") float_result({below(4) ? slots() : below(slots()), kGroupRows});
    if (call.task == "decode" || call.task == "best_path") integer_result({columns});
    if (call.task == "decode") float_result({width_x_});
    if (call.task == "sparse_matches") {
      const int capacity = below(200);
      for (const Sizes& shape : {Sizes{}, Sizes{capacity}, Sizes{capacity}}) integer_result(shape);
      float_result({capacity});
    }
    if (call.task == "sample_paths") {
      const int count = below(6);
      weights({count, columns + 1});
      integer_result({count, columns});
    }
    if (call.task == "follow") {
      weights({}, 50);
      weights({}, 1e6);
    }
    for (int side = 0; side < 2; ++side) {
      if (call.task == "extent") integer_result({width_x_ + 1});
      if (call.task != "follow") continue;
      integers({columns / 32 + 1}, [&](int64_t round) { return static_cast<int>(round) * 16 + below(32); });
      integer_result({columns / 32 + 1});
    }
  }

  void add_partials() {
    for (const Sizes& shape : {Sizes{states_}, Sizes{states_, states_}, Sizes{states_}, Sizes{}}) float_result(shape);
    std::vector<int> wanted;
    for (const std::vector<Sizes>& shapes : emission_shapes_) {
      wanted.push_back(below(4) > 0);
      for (const Sizes& shape : wanted.back() ? shapes : std::vector<Sizes>{}) float_result(shape);
    }
    integers(wanted);
  }

  void add_scores() {
    add_band();
    for (const Sizes& shape : {Sizes{slots(), kGroupRows}, Sizes{width_x_}, Sizes{width_y_}}) weights(shape);
    integer_result({width_x_ + width_y_});
  }

  // Of either sign, and now and then minus infinity.
  void logarithms(const Sizes& shape) {
    weights(shape);
    const Reals array = reals_of(call.operands.back());
    const double factor = below(2) ? 1 : std::pow(10, below(9));
    for (int64_t k = 0; k < element_count(call.operands.back()); ++k) array.set(k, factor * (std::log(array[k]) + 1));
  }

  void add_in_logs() {
    const int states = 1 + below(7), tables = below(3), columns = width_x_ + width_y_;
    integers({states}, [&](int64_t state) { return state < 3 ? static_cast<int>(state) : below(3); });
    integers({states, states}, [&](int64_t) { return below(5) > 0; });
    integers({tables, states}, [&](int64_t) { return below(2); });
    integers(std::vector<int>{n_, m_});
    std::vector<Sizes> shapes = {{states}, {states, states},       {states},
                                 {},       {width_x_ + 1, states}, {width_y_ + 1, states}};
    shapes.insert(shapes.end(), tables, {width_x_ + 1, width_y_ + 1});
    has_zeros_ = below(2);
    for (const Sizes& shape : shapes) logarithms(shape);
    for (const Sizes& shape : shapes) {
      if (call.task == "count_changes") weights(shape);
      if (call.task == "count_changes" || call.task == "log_counts") float_result(shape);
    }
    if (call.task == "log_best_path") integer_result({columns});
    if (call.task != "log_sample_paths") return;
    const int count = below(6);
    weights({count, columns + 1});
    integer_result({count, columns});
  }

  void add_chops() {
    const int size = 2 + below(30);
    for (int table = 0; table < 4; ++table) weights({size, size});
    weights({}, below(4) ? 1 : 100);
    weights({width_x_, width_y_}, 10);
    add_lengths();
  }

  void add_tree() {
    const int nodes = 1 + below(30);
    const int tips = below(nodes + 1);
    const int processes = 1 + below(4);
    const int states = below(2) ? 4 : 1 + below(21);
    const int symbols = 1 + below(20);
    integers({nodes},
             [&](int64_t node) { return static_cast<int>(node) + 1 + below(std::max<int64_t>(nodes - node - 1, 1)); });
    integers({tips}, [&](int64_t) { return below(nodes); });
    const Sizes matrices = {nodes, processes * states * states};
    for (const Sizes& shape : {Sizes{processes, states}, matrices, Sizes{symbols, states}}) weights(shape);
    integers({tips, width_x_}, [&](int64_t) { return below(symbols + 1) - 1; });
    weights({width_x_});
    float_result({width_x_});
    if (call.task == "node_posteriors") return float_result({nodes, width_x_ * states});
    if (below(2)) return;
    for (const Sizes& shape : {matrices, Sizes{processes, states}, Sizes{below(2) * symbols, states}})
      float_result(shape);
  }

  // At most of a tip's places nothing can be missing.
  void add_missing(const Sizes& shape) {
    weights(shape);
    const Buffer& array = call.operands.back();
    const int rarity = 1 + below(50);
    for (int64_t k = 0; k < element_count(array); ++k) {
      if (below(rarity)) reals_of(array).set(k, 0);
    }
  }

  // Returns whether the task is one of those on the paths of a tree's branches.
  bool add_branch_task() {
    if (call.task == "branch_steps") {
      integers({width_x_}, [&](int64_t k) { return k < n_ ? below(3) : -1; });
      add_missing({width_x_});
      float_result({});
      integer_result({4, 4});
    } else if (call.task == "first_history" || call.task == "realign" || call.task == "regraft") {
      add_move();
    } else {
      return false;
    }
    return true;
  }

  // Random pairs of nodes are joined in turn.
  std::vector<int> random_parents(int tips) {
    std::vector<int> parents(2 * tips - 1, -1), open(tips);
    std::iota(open.begin(), open.end(), 0);
    for (int node = tips; open.size() > 1; open.push_back(node++)) {
      std::shuffle(open.begin(), open.end(), random_);
      for (int k = 0; k < 2; ++k, open.pop_back()) parents[open.back()] = node;
    }
    return parents;
  }

  // Paths that agree on the nodes' lengths, and may fill the capacity.
  std::vector<int> random_paths(const std::vector<int>& parents) {
    std::vector<int> paths(parents.size() * width_x_, -1), lengths(parents.size());
    const int rarity = 1 + below(20);
    for (int node = static_cast<int>(parents.size()) - 1; node >= 0; --node) {
      int left = parents[node] < 0 ? 0 : lengths[parents[node]];
      for (int place = 0; place < width_x_; ++place) {
        int move = below(rarity) ? 0 : 1 + below(2);
        if (parents[node] < 0) move = place < n_ * 2 / 3;
        if (move == 1 && place + left == width_x_) move = 0;
        if (move != 1 && left-- == 0) break;
        paths[node * width_x_ + place] = move;
        lengths[node] += move != 2;
      }
    }
    return paths;
  }

  // Returns the shapes of the root and of the matrices.
  std::pair<Sizes, Sizes> add_history() {
    const int tips = 2 + below(6), nodes = 2 * tips - 1, symbols = 1 + below(6);
    const int processes = 1 + below(3), letters = 1 + below(8);
    const std::vector<int> parents = parents_ = random_parents(tips), paths = random_paths(parents);
    decades_ = std::min(decades_, 38);
    integers(parents);
    integers({nodes, width_x_}, [&](int64_t k) { return paths[k]; });
    const Sizes root = {processes, letters}, matrices = {nodes, processes * letters * letters};
    for (const Sizes& shape : {root, matrices, Sizes{symbols, letters}}) weights(shape);
    integers({tips, width_x_}, [&](int64_t) { return below(symbols); });
    return {root, matrices};
  }

  void add_letter_slopes() {
    const auto [root, matrices] = add_history();
    float_result(root);
    float_result(matrices);
  }

  void add_move() {
    const Sizes matrices = add_history().second;
    const int64_t nodes = matrices[0];
    has_zeros_ = below(2);
    for (const int columns : {16, 3, 4}) weights({nodes, columns});
    add_missing({nodes / 2 + 1, width_x_});
    integers({}, [&](int64_t) { return below(3) == 0; });
    const int tries = below(10);
    const auto any_seed = [&](int64_t) { return below(1 << 30); };
    if (call.task == "regraft") {
      weights({tries});
      add_routes(tries);
      for (const int64_t columns : Sizes{matrices[1], 16, 3, 4}) weights({3 * tries, columns});
      integers({tries, 2}, any_seed);
    } else if (call.task == "first_history") {
      integers({tries}, [&](int64_t) { return nodes - 1 - below(nodes / 2); });
      integers({2}, any_seed);
    } else {
      const int windows = below(8);
      integers({tries}, [&](int64_t) { return below(nodes - 1); });
      integers({1 + below(8)}, [&](int64_t) { return 1 + below(9); });
      integers({windows, 2},
               [&](int64_t k) { return k % 2 ? below(width_x_ + 2) : below(width_x_ / 4 + 1) * below(2); });
      for (const int stop : {3, 3, 2 * tries + 1}) integers({windows}, [&](int64_t) { return below(stop); });
      integers({windows, 2}, any_seed);
    }
    if (call.task != "regraft") integer_result({});
    for (const Sizes& shape : {Sizes{}, Sizes{}, Sizes{nodes, width_x_}}) integer_result(shape);
    if (call.task == "regraft") float_result({tries});
  }

  // As jaxalign/mcmc/moves/_routes.py makes them.
  void add_routes(int tries) {
    constexpr int kMost = 4;
    const int nodes = static_cast<int>(parents_.size()), tips = nodes / 2 + 1;
    const auto branches_of = [&](int node) {
      std::vector<int> branches = {node};
      for (int child = 0; child < nodes; ++child) {
        if (parents_[child] == node) branches.push_back(child);
      }
      std::shuffle(branches.begin(), branches.end(), random_);
      return branches;
    };
    std::vector<int> old_arms, new_arms, joints, carried, kept, counts, crossed(tries * kMost), onward(tries * kMost);
    for (int k = 0; k < tries; ++k) {
      const int joint = tips + below(tips - 1);
      const std::vector<int> arms = branches_of(joint);  // carried, kept, pruned
      int count = 0, last = joint, entry = arms[0];
      for (; count < kMost && (count == 0 || below(2)); ++count) {
        const int next = entry == last ? parents_[last] : entry;
        if (next < tips) break;
        const std::vector<int> ways = branches_of(next);
        crossed[k * kMost + count] = last = next;
        onward[k * kMost + count] = entry = ways[ways[0] == entry];
      }
      const bool is_kept_above = arms[1] == joint;
      old_arms.insert(old_arms.end(), {arms[is_kept_above], arms[!is_kept_above], arms[2]});
      new_arms.insert(new_arms.end(), {arms[2] == joint ? last : joint, entry, arms[2]});
      joints.push_back(joint);
      carried.push_back(arms[0]);
      kept.push_back(arms[1]);
      counts.push_back(parents_[arms[1]] < 0 || parents_[entry] < 0 ? 0 : count);
    }
    for (const auto* arms : {&old_arms, &new_arms}) integers({tries, 3}, [&](int64_t k) { return (*arms)[k]; });
    for (const auto* row : {&joints, &carried, &kept, &counts}) integers(*row);
    for (const auto* way : {&crossed, &onward}) integers({tries, kMost}, [&](int64_t k) { return (*way)[k]; });
  }

  void damage() {
    const bool in_results = below(10) == 0;
    std::vector<Buffer>& buffers = in_results ? call.results : call.operands;
    if (buffers.empty()) return;
    Buffer& array = buffers[below(buffers.size())];
    if (in_results || below(8) == 0) return damage_form(buffers, array);
    if (element_count(array) == 0) return;
    const int place = below(element_count(array));
    if (array.type == Type::kInt32) {
      int32_t& entry = static_cast<int32_t*>(array.data)[place];
      const int32_t values[] = {-1, 0, entry / 2 * 2 + 1, entry / 2, below(500), INT32_MAX, INT32_MIN, 1 << 29};
      entry = values[below(std::size(values))];
    } else {
      const double largest = array.type == Type::kFloat32 ? 3e38 : 1e308;
      const double values[] = {-1, -0.0, 0, NAN, -NAN, INFINITY, -INFINITY, largest, 1 / largest, 1e20};
      reals_of(array).set(place, values[below(std::size(values))]);
    }
  }

  void damage_form(std::vector<Buffer>& buffers, Buffer& array) {
    Sizes shape = array.shape;
    const int how = below(5);
    if (how == 0) return buffers.pop_back();
    if (how == 1) return buffers.push_back(allocate(array.type, shape));
    if (how == 2) shape.push_back(1);
    if (how == 3 && !shape.empty()) shape[below(shape.size())] = below(4);
    array = allocate(how == 4 ? static_cast<Type>(below(3)) : array.type, shape);
  }

  std::mt19937_64 random_;
  Type real_type_;
  Sizes batch_;
  int width_x_;
  int width_y_;
  int n_;
  int m_;
  int decades_;  // that the weights span
  std::vector<int> parents_;
  bool has_zeros_ = true;
  bool is_for_lanes_;  // a larger batch, whose pairs may share their x
  int states_ = 0;
  std::vector<std::vector<Sizes>> emission_shapes_;
};

struct Tally {
  long finite = 0;
  long not_finite = 0;
  long refused = 0;
};

void try_seed(uint64_t seed, Tally& tally) {
  const RandomCall random(seed);
  std::vector<std::thread> threads;
  try {
    run(random.call, {seed % 16 == 0, [&](std::function<void()> job) { threads.emplace_back(job); }});
    const Buffer& first = random.call.results[0];
    ++(element_count(first) > 0 && (first.type == Type::kInt32 || std::isfinite(reals_of(first)[0]))
           ? tally.finite
           : tally.not_finite);
  } catch (const std::invalid_argument&) {
    ++tally.refused;
  }
  for (std::thread& thread : threads) thread.join();
}

}  // namespace
}  // namespace jaxalign

int main(int count, char** arguments) {
  using Clock = std::chrono::steady_clock;
  const auto stop = Clock::now() + std::chrono::seconds(count > 1 ? std::atoi(arguments[1]) : 10);
  const uint64_t first_seed = count > 2 ? std::strtoull(arguments[2], nullptr, 10) : 0;
  jaxalign::Tally tally;
  for (uint64_t seed = first_seed; Clock::now() < stop; ++seed) {
    if (seed % 10000 == 0) std::fprintf(stderr, "from seed %llu\n", static_cast<unsigned long long>(seed));
    jaxalign::try_seed(seed, tally);
  }
  std::printf("%s: %ld calls gave a finite total, %ld gave none, and %ld were refused\n", arguments[0], tally.finite,
              tally.not_finite, tally.refused);
  // If the calls no longer fit the tasks, all are refused, and nothing has been tested.
  return 2 * tally.finite > tally.refused ? 0 : 1;
}
