"""Finding the band of a pair. docs/long-sequences.md describes the steps."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array

from jaxalign import dp
from jaxalign._runtime._devices import runs_the_scan
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import Sequences, host_symbols
from jaxalign.dp import _tasks
from jaxalign.dp._band import GROUP, stacked
from jaxalign.dp._lattice import turned
from jaxalign.dp._regions import Marks, Region
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Layout, Weights, in_float32
from jaxalign.pairwise._anchors import Positions, Survey, survey
from jaxalign.pairwise._arguments import Times, checked, checked_band, flattened, host_times, listed
from jaxalign.pairwise._host_weights import WeightsByBatch
from jaxalign.pairwise._lattice import chain_lattice, check_band
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs

THRESHOLD = 30.0
LARGEST_UNBANDED = 4096**2  # where the choice is ours
MAX_CELLS = 3e8  # and this many more for each residue:
_CELLS_PER_RESIDUE = 400
_LARGEST_UNANCHORED = 50_000**2
_LARGEST_BOX = 1e6  # between two anchors, a box of up to this many cells is tried whole
_REACH = 4096  # columns to either side of the anchors, within which the threshold decides
_KEPT_MASS = 1e-12
_TOUCHED_MASS = 1e-4
_SLACK = 3  # cells around those that are kept, for the parameters to move in
_FULL_SEARCHES = 2  # after these, a fit's band is only widened or narrowed
_MARGINS = (128, 384, 1152, 3456, 3456)  # columns, by which a side that is too tight is widened in turn


def _followed(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band, reverse: Array, search: tuple[Array]
) -> tuple[Array, Array, Array]:
    return _tasks.follow(turned(chain_lattice(layout, weights, x, y, band), reverse), *search)


def _extent(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band, mass: Array
) -> tuple[Array, Array, Array]:
    return _tasks.extent(chain_lattice(layout, weights, x, y, band), mass)


def surveyed(x: Sequences, y: Sequences) -> Survey:
    return survey(host_symbols(x), host_symbols(y), x.alphabet)


def along_anchors(i: Positions, j: Positions) -> Region:
    """From the origin, through the first cell of each anchor, to the last cell."""
    return Region.along(i, j, _LARGEST_BOX).widened(_SLACK)


def threshold_of(band: "Banding") -> float:
    return float(band) if isinstance(band, float | int | np.number) and band is not True else THRESHOLD


def for_sums(band: dp.Band) -> dp.Band:
    """The kernel needs a band's static sizes only to return its cells. Without them, all bands share a compilation."""
    return band if runs_the_scan() else dataclasses.replace(band, _slots=0, _width=0)


class BandFinder:
    """For a batch of one pair. Its anchors are found once, and its band again whenever the weights change."""

    def __init__(self, batch: Batch, threshold: float, max_cells: float = MAX_CELLS, *, warns: bool = True) -> None:
        if not threshold > 0:
            raise InputError(f"the band's threshold must be positive, not {threshold}")
        n, m = int(batch.x.lengths[0]), int(batch.y.lengths[0])
        self._batch = batch
        self._shape = (batch.x.letters.shape[1], batch.y.letters.shape[1])
        self._threshold = threshold
        self._budget = max_cells + _CELLS_PER_RESIDUE * (n + m) + 2**16
        self._found: list[Region] = []
        progress("finding anchors")
        found = surveyed(batch.x[0], batch.y[0])
        chain = found.chain
        if found.is_reversed:
            raise InputError(str(found.trouble))
        if not chain.residues and n * m > max(_LARGEST_UNANCHORED, max_cells):
            raise InputError(
                "the sequences share no run of unique words, so they look unrelated;"
                " align shorter parts, or raise `max_cells` to try all the same"
            )
        if found.trouble and warns:
            log.warning("%s", found.trouble)
        self._astray = [(stretch.i[0], stretch.i[-1] + stretch.size[-1]) for stretch in found.moved + found.inverted]
        self.is_well_anchored = chain.residues > min(n, m) / 3
        self.corners = np.r_[0, chain.i, n], np.r_[0, chain.j, m]
        self._guide = along_anchors(*self.corners)

    def _band(self, region: Region, touched: Marks | None = None) -> dp.Band:
        return stacked([region.band(touched)], self._shape[0])

    def _follow(self, layout: Layout, weights: Weights, reverse: bool) -> Region:
        guide = self._guide.turned() if reverse else self._guide
        search = (np.float32(self._threshold), np.float32(self._budget), *guide.by_round(self._shape))
        given = jax.tree.map(lambda a: np.asarray(a)[None], (reverse, search))
        within = for_sums(self._band(guide.widened(_REACH)))
        cells, tops, bottoms = self._batch.compute(PairFunction(_followed, (layout,)), weights, within, *given)
        if cells[0] > self._budget:
            raise self._too_wide()
        if np.isnan(cells[0]):
            return self._guide  # the weights are invalid, which the caller reports
        region = Region.from_rounds(guide.n, guide.m, tops[0], bottoms[0]).joined(guide)
        return region.turned() if reverse else region

    def _too_wide(self) -> InputError:
        return InputError(
            f"the alignment is so uncertain that its band needs over {self._budget:.2g} cells, and much of"
            " the sequences may be unrelated; align shorter parts, or raise `max_cells`"
        )

    def _heavy(self, layout: Layout, weights: Weights, region: Region, mass: float) -> tuple[Region, Region] | None:
        """The cells above `mass` with their neighbours, and with `_SLACK`. None for an impossible pair."""
        given = (for_sums(self._band(region)), np.full(1, mass, np.float32))
        log_total, firsts, lasts = self._batch.compute(PairFunction(_extent, (layout,)), weights, *given)
        if not np.isfinite(log_total[0]):
            return None
        tight, loose = (Region.around(region.n, region.m, firsts[0], lasts[0], margin) for margin in (1, _SLACK))
        return tight, loose

    def rough(self, layout: Layout, weights: Weights) -> dp.Band:
        """Good enough for a first estimate of the parameters."""
        return self._band(self._guide) if self.is_well_anchored else self.find(layout, weights)

    def find(self, layout: Layout, weights: Weights) -> dp.Band:
        check_band(layout, True)
        # A sweep's range is unlimited in float32 too, and a band needs no more digits.
        weights = in_float32(weights)
        progress("finding the band")
        if len(self._found) < _FULL_SEARCHES:
            region = Region.joined(*parallel_map(lambda reverse: self._follow(layout, weights, reverse), (False, True)))
        else:
            region = self._found[-1].widened(_MARGINS[0])
        if region.cells > 2 * self._budget:
            raise self._too_wide()

        doubtful = np.zeros(len(region.first), bool)
        for margin in (*_MARGINS, 0):
            progress("checking the band's edges")
            if (heavy := self._heavy(layout, weights, region, _KEPT_MASS)) is None:
                return self._band(self._guide)  # an impossible pair, which the caller reports
            reached, needed = heavy
            too_tight = reached.beyond(region)
            if not np.any(too_tight):
                break
            wider = needed.widened(margin, *too_tight)
            if not margin or wider.cells > self._budget:
                likely = self._heavy(layout, weights, region, _TOUCHED_MASS) or heavy
                doubtful = np.logical_or(*likely[0].beyond(region))
                break
            region = wider
        for start, stop in self._astray:
            doubtful[start // GROUP : stop // GROUP + 1] = True
        self._found.append(needed)
        return self._band(needed, doubtful)


Banding = dp.Band | bool | float | None


def chosen_band(band: bool | float | None, n: int, m: int, max_cells: float) -> bool | float:
    """For the largest pair of a job. None leaves the choice to its size."""
    band = n * m > LARGEST_UNBANDED if band is None else band
    most = max_cells / 3  # since the whole matrix is padded, and kept in full precision
    if not band and n * m > most:
        raise InputError(f"{n:,} by {m:,} residues is over {most:.3g} cells; use `band=True`, or raise `max_cells`")
    return band


class Bands:
    """What a host verb's `band` argument means for each pair of its batch."""

    def __init__(
        self, band: Banding, x: Sequences, y: Sequences, shape: tuple[int, ...], max_cells: float = MAX_CELLS
    ) -> None:
        self.are_used = band is not None and band is not False
        self.are_found = self.are_used and not isinstance(band, dp.Band)
        self._threshold = threshold_of(band)
        self._max_cells = max_cells
        self._finders: dict[int, BandFinder] = {}
        if isinstance(band, dp.Band):
            self._given = flattened(checked_band(band, x, y)[0], band._lengths.shape[:-1], shape)

    def of(self, batch: Batch, layout: Layout, weights: Weights, *, rough: bool = False) -> tuple[dp.Band, ...]:
        """The band, if any, of a batch of one pair, as a further argument for `Batch.compute`."""
        if not self.are_used:
            return ()
        (index,) = batch.indices
        if not self.are_found:
            return (stacked([self._given[index]], batch.x.letters.shape[1]),)
        if index not in self._finders:
            self._finders[index] = BandFinder(batch, self._threshold, self._max_cells)
        finder = self._finders[index]
        return ((finder.rough if rough else finder.find)(layout, weights),)


def in_batch_shape(by_pair: dict[int, dp.Band], x: Sequences, shape: tuple[int, ...]) -> dp.Band:
    """From the band of each batch of one pair."""
    bands = stacked([by_pair[index][0] for index in range(len(by_pair))], x.letters.shape[-1])
    return jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), bands)


def find_band(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, threshold: float = THRESHOLD, max_cells: float = MAX_CELLS
) -> dp.Band:
    """The part of each pair's matrix that holds nearly all of the posterior. Runs on the host.

    The band is data: pass it as `band` to any verb, also under `jit`, `vmap` and `grad`. It stays good while the
    parameters stay near these. `Band.touched` says where it may be too narrow.

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        threshold: how many nats a cell may fall behind the best of its anti-diagonal, before the band is checked
            and widened.
        max_cells: the band may hold this many cells, and 400 more for each residue.

    Returns:
        A `dp.Band` of the batch's shape.

    Raises:
        InputError: if the sequences look unrelated, or are reverse complements. Stretches that are out of order
            get a warning from the logger "jaxalign".
    """
    t, shape = checked(model, x, y, t)
    pairs = Pairs(model._layout(), *listed(x, y, shape), singly=True)
    if not len(pairs):
        raise InputError("there are no pairs to find a band for")
    by_batch = WeightsByBatch(model, host_times(model, t, shape))

    def find(batch: Batch) -> tuple[int, dp.Band]:
        return batch.indices[0], BandFinder(batch, threshold, max_cells).find(model._layout(), by_batch.of(batch))

    return in_batch_shape(dict(parallel_map(find, pairs.batches())), x, shape)
