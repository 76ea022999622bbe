#include "trees/three_way.h"

namespace jaxalign::trees {

ThreeWay::ThreeWay(const double (&steps)[3][4][4]) {
  // For each branch and its latest column, its factor on the step to each state.
  double factors[3][3][kStates];
  for (int branch = 0; branch < 3; ++branch) {
    for (int before = 0; before < 3; ++before) {
      for (int v = 0; v < kSilent; ++v) {
        const int column = kGraph.columns[v][branch];
        factors[branch][before][v] = column == kNoPart ? before == latest(v, branch) : steps[branch][before][column];
      }
      factors[branch][before][kEnd] = steps[branch][before][kEdge];
    }
  }
  double to_silent[kStates];
  for (int u = 0; u < kStates; ++u) {
    const int a = latest(u, 0), b = latest(u, 1), c = latest(u, 2);
    for (int v = 0; v < kStates; ++v) direct[u][v] = factors[0][a][v] * factors[1][b][v] * factors[2][c][v];
    to_silent[u] = steps[0][a][kNode] * steps[1][b][kNode] * steps[2][c][kNode];
  }
  again = to_silent[kSilent];
  for (int u = 0; u < kStates; ++u) {
    const double detour = to_silent[u] / (1 - again);
    for (int v = 0; v < kStates; ++v) summed[u][v] = direct[u][v] + detour * direct[kSilent][v];
  }
}

}  // namespace jaxalign::trees
