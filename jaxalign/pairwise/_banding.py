"""Finding the band of a pair. docs/long-sequences.md describes the steps."""

import functools
from typing import Any

import jax
import numpy as np

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign._kernel import Kernel, in_background, side_by_side
from jaxalign._messages import log, progress
from jaxalign.data._sequences import Sequences, bucket
from jaxalign.dp import _search
from jaxalign.dp._band import TILE, padded
from jaxalign.dp._regions import Region
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._anchors import Survey, survey
from jaxalign.pairwise._batch import checked, checked_band, flattened
from jaxalign.pairwise._host import Chunk, alone, host_times, linearized, listed
from jaxalign.pairwise._lattice import check_band, lattice_of
from jaxalign.pairwise._weights import Layout, Weights, in_float32, layout_of

THRESHOLD = 30.0
LARGEST_UNBANDED = 4096**2  # where the choice is ours
MAX_CELLS = 3e8  # and this many more for each residue:
_CELLS_PER_RESIDUE = 400
_LARGEST_UNANCHORED = 50_000**2
_LARGEST_BOX = 1e6  # between two anchors, a box of up to this many cells is tried whole
_REACH = 32  # strips to either side of the anchors, within which the threshold decides
_KEPT_MASS, _TOUCHED_MASS = 1e-8, 1e-3
_FULL_SEARCHES = 2  # after these, a fit's band is only widened or narrowed
_MARGINS = (2, 6, 18, 54, 54)


@Kernel
def _followed(layout: Layout, weights: Weights, x: Sequences, y: Sequences, reverse: jax.Array, *search: Any) -> Any:
    return _search.follow(_search.turned(lattice_of(layout, weights, x, y), reverse), *search)


@Kernel
def _weighed(layout: Layout, *pair: Any) -> Any:
    return _search.weigh_tiles(lattice_of(layout, *pair))


def _capacity_for(region: Region) -> int:
    """Most bands of a pair get the same, and so the same compiled code."""
    return bucket(max(region.tiles, 2 * (region.n + region.m) // TILE, 1024))


def usual_band(chunk: Chunk) -> dp.Band:
    """Of the shape that the band of a chunk of one pair will probably have, to compile for while it is sought."""
    line = Region.along(np.r_[0, chunk.x.lengths], np.r_[0, chunk.y.lengths], 0)
    return stacked([line.band(_capacity_for(line))], chunk.x.letters.shape[1])


def surveyed(x: Sequences, y: Sequences) -> Survey:
    return survey(*(s.alphabet._symbols[s.letters[: s.lengths]] for s in (x, y)), x.alphabet)  # type: ignore[call-arg]


class BandFinder:
    """For one pair on the host. Its anchors are found once, and its band again whenever the weights change."""

    def __init__(self, x: Sequences, y: Sequences, threshold: float, max_cells: float = MAX_CELLS) -> None:
        if not threshold > 0:
            raise InputError(f"the band's threshold must be positive, not {threshold}")
        self._pair, self._threshold, self._capacity = (alone(x), alone(y)), np.float32(threshold), 0
        n, m = int(x.lengths), int(y.lengths)
        self._budget = int(min((max_cells + _CELLS_PER_RESIDUE * (n + m)) / TILE**2 + 16, 2**30))
        self._found: list[Region] = []
        progress("finding anchors")
        found = surveyed(*self._pair)
        chain = found.chain
        if found.is_reversed:
            raise InputError(str(found.trouble))
        if not chain.residues and n * m > max(_LARGEST_UNANCHORED, max_cells):
            raise InputError(
                "the sequences share no run of unique words, so they look unrelated;"
                " align shorter parts, or raise --max-cells to try all the same"
            )
        if found.trouble:
            log.warning("%s", found.trouble)
        self._astray = [(stretch.i[0], stretch.i[-1] + stretch.size[-1]) for stretch in found.moved + found.inverted]
        self._well_anchored = chain.residues > min(n, m) / 3
        self._guide = Region.along(np.r_[0, chain.i, n], np.r_[0, chain.j, m], _LARGEST_BOX)

    def _band(self, region: Region, touched: np.ndarray | None = None) -> dp.Band:
        return padded(region.band(_capacity_for(region), touched), len(self._pair[0].letters))

    def _search(self, guide: Region, reverse: bool) -> tuple[Any, ...]:
        limits = guide.limits((len(self._pair[0].letters), len(self._pair[1].letters)), _REACH)
        return *self._pair, np.asarray(reverse), self._threshold, limits, np.int32(self._budget)

    def _follow(self, layout: Layout, weights: Weights, reverse: bool) -> Region:
        guide = self._guide.turned() if reverse else self._guide
        tops, bottoms, finished = _followed(layout, weights, *self._search(guide, reverse))
        if not finished:
            raise self._too_wide()
        region = Region.from_blocks(guide.n, guide.m, tops, bottoms)
        return region.turned() if reverse else region

    def _too_wide(self) -> InputError:
        return InputError(
            f"the alignment is so uncertain that its band needs over {self._budget * TILE**2:.2g} cells, and much of"
            " the sequences may be unrelated; align shorter parts, or raise --max-cells"
        )

    def rough(self, layout: Layout, weights: Weights) -> dp.Band:
        """Good enough for a first estimate of the parameters."""
        if not self._well_anchored:
            return self.find(layout, weights)
        in_background(lambda: _followed.prepare(layout, in_float32(weights), *self._search(self._guide, False)))
        return self._band(self._guide)

    def find(self, layout: Layout, weights: Weights) -> dp.Band:
        check_band(layout, True)
        # The sweep's range is unlimited in float32 too, and a band needs no more digits.
        weights = in_float32(weights)
        progress("finding the band")
        if len(self._found) < _FULL_SEARCHES:
            region = Region.joined(*side_by_side(functools.partial(self._follow, layout, weights), (False, True)))
        else:
            everywhere = np.ones(len(self._guide.first), bool)
            region = self._found[-1].widened(everywhere, everywhere, 1)
        if region.tiles > 2 * self._budget:
            raise self._too_wide()
        for margin in (*_MARGINS, 0):
            progress("checking the band's edges")
            # Never a smaller capacity than before, which would only be compiled again.
            self._capacity = max(self._capacity, _capacity_for(region))
            band = padded(region.band(self._capacity), len(self._pair[0].letters))
            log_total, masses = _weighed(layout, weights, *self._pair, band)
            if not np.isfinite(log_total):
                return self._band(self._guide)  # an impossible pair, which the caller reports
            borders = _search.Borders(*masses)
            needed, touched = region.needed(borders, _KEPT_MASS), region.needed(borders, _TOUCHED_MASS).beyond(region)
            wider = needed.widened(*needed.beyond(region), margin)
            if not np.any(needed.beyond(region)) or wider.tiles > self._budget:
                break
            region = wider
        doubtful = np.logical_or(*touched)
        for start, stop in self._astray:
            doubtful[start // TILE : stop // TILE + 1] = True
        self._found.append(needed)
        return self._band(needed, doubtful)


Banding = dp.Band | bool | float | None


class Bands:
    """What a host verb's `band` argument means for each pair of its batch."""

    def __init__(
        self, band: Banding, x: Sequences, y: Sequences, shape: tuple[int, ...], max_cells: float = MAX_CELLS
    ) -> None:
        self.are_used = band is not None and band is not False
        self.are_found = self.are_used and not isinstance(band, dp.Band)
        self._threshold, self._max_cells = THRESHOLD if band is True else band, max_cells
        self._finders: dict[int, BandFinder] = {}
        if isinstance(band, dp.Band):
            self._given = flattened(checked_band(band, x, y)[0], band._lengths.shape[:-1], shape, np)

    def of(self, chunk: Chunk, layout: Layout, weights: Weights, *, rough: bool = False) -> tuple[dp.Band, ...]:
        """The band, if any, of a chunk of one pair, as a further argument for a kernel."""
        if not self.are_used:
            return ()
        (index,) = chunk.indices
        if not self.are_found:
            return (stacked([self._given[index]], chunk.x.letters.shape[1]),)
        if index not in self._finders:
            self._finders[index] = BandFinder(chunk.x[0], chunk.y[0], self._threshold, self._max_cells)  # type: ignore[arg-type]
        finder, weights = self._finders[index], jax.tree.map(lambda a: a[0], weights)
        return (stacked([(finder.rough if rough else finder.find)(layout, weights)], chunk.x.letters.shape[1]),)


def stacked(bands: list[dp.Band], rows: int) -> dp.Band:
    """One batch, for sequences padded to `rows` residues."""
    capacity = max(band._capacity for band in bands)
    return jax.tree.map(lambda *parts: np.stack(parts), *(padded(band, rows, capacity) for band in bands))


def find_band(
    model: AnyModel, x: Sequences, y: Sequences, t: Any, *, threshold: float = THRESHOLD, max_cells: float = MAX_CELLS
) -> dp.Band:
    """The part of each pair's matrix that holds nearly all of the posterior. Runs on the host.

    The band is data: pass it as `band` to any verb, also under `jit`, `vmap` and `grad`. It stays good while the
    parameters stay near these. `Band.touched` says where it may be too narrow.

    Args:
        threshold: how many nats a cell may fall behind the best of its anti-diagonal, before the band is checked
            and widened.
        max_cells: the band may hold this many cells, and 400 more for each residue.

    Raises:
        InputError: if the sequences look unrelated, or are reverse complements. Stretches that are out of order
            get a warning from the logger "jaxalign".
    """
    t, shape = checked(model, x, y, t)
    (first, second), times = listed(x, y, shape), host_times(model, t, shape)

    def find(k: int) -> dp.Band:
        weights = jax.tree.map(lambda a: a[0], linearized(model, times[[k % len(times)]], False)[0])
        return BandFinder(first[k], second[k], threshold, max_cells).find(layout_of(model), weights)

    if not len(first.lengths):
        raise InputError("there are no pairs to find a band for")
    bands = stacked(side_by_side(find, range(len(first.lengths))), x.letters.shape[-1])
    return jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), bands)
