// What the sweeps with a pair in each lane (Rognes 2011) share.
#pragma once

namespace jaxalign {

// The matrix is cut into tiles of this many rows and columns. In each lane, a tile's cells share an exponent.
// A strip is a column of tiles, and a tier is a row of them.
constexpr int kTile = 16;

// Longer pairs go one at a time, since Backward needs about a vector for each cell.
constexpr int kLongestInLanes = 2048;
constexpr int kLargestTableInLanes = 128 * 128;

}  // namespace jaxalign
