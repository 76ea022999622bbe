"""The log-likelihood of a set of pairs, with its gradient, as a function of a fit's coordinates.

The DP gives the slope by each weight of the pair HMM, and the model gives the Jacobian of those weights. They are
multiplied here, on the host, so one compiled DP serves every model and every choice of free parameters.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxalign._devices import from_all_hosts
from jaxalign._kernel import Kernel, in_background, side_by_side
from jaxalign._messages import progress, tally
from jaxalign.data._alignment import DELETE, INSERT, Alignment, deletions_first
from jaxalign.data._sequences import Sequences
from jaxalign.dp import Band
from jaxalign.fit._space import Point, Space
from jaxalign.models._parameters import named_parameters
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise import _spread
from jaxalign.pairwise._banding import Bands, stacked, usual_band
from jaxalign.pairwise._batch import padded_moves
from jaxalign.pairwise._host import Chunk, blank_weights, chunks_of, linearized, varied, weights_at
from jaxalign.pairwise._weights import Weights, in_float32, layout_of

Rows = Float[np.ndarray, "pairs weights"]

_POINTS_AT_ONCE = 6
_WORTH_FLOAT32 = 200_000  # residues, beyond which a first estimate repays another compilation


class Evaluation(NamedTuple):
    z: Point
    value: float  # with the log prior
    by_pair: Float[np.ndarray, " pairs"]  # log-likelihoods
    gradient: Point
    # The curvature that there would be if the alignments were known. It makes the coordinates' scales alike.
    information: Point

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


Evaluate = Callable[[Point], Evaluation]


def _flat(weights: Weights, *tail: int) -> Float[np.ndarray, "pairs weights *tail"]:
    return np.concatenate([a.reshape(len(a), -1, *tail) for a in jax.tree.leaves(weights)], 1, dtype=float)


class Objective:
    """`moves`, if given, holds the alignment of each pair; otherwise the alignments are summed over."""

    def __init__(
        self,
        space: Space[AnyModel],
        x: Sequences,
        y: Sequences,
        conditional: bool,
        moves: Int[np.ndarray, "pairs columns"] | None,
        bands: Bands,
        distributed: bool = False,
    ) -> None:
        self.space, self.pairs, self.bands, self.evaluations = space, len(x.lengths), bands, 0
        self.x, self.y, self.conditional = x, y, conditional
        self._options = (layout_of(space.model(space.start)), conditional)
        self._own_pairs, self._distributed, self._in_float32 = self.pairs, distributed, False
        self.pairs = int(self._summed(np.array(self.pairs)))
        self.on_evaluation: Callable[[Evaluation], None] = lambda _: None
        model, self._free = space.model(space.start), [*space.slices, *space.follows]
        sizes = {name: np.size(parameter.value) for name, parameter in named_parameters(model).items()}
        self._varied = np.repeat(np.isin(list(sizes), varied(model, self._free)), list(sizes.values()))
        self.chunks = chunks_of(self._options[0], x, y, singly=bands.are_used)
        self._given: list[tuple[Any, ...]] = [
            () if moves is None else (self._moves_of(chunk, moves),) for chunk in self.chunks
        ]

    def given(self, alignments: list[Alignment]) -> "Objective":
        """Of the same pairs, with these alignments."""
        moves, no_bands = np.asarray(padded_moves(alignments)), Bands(None, self.x, self.y, (self._own_pairs,))
        return Objective(self.space, self.x, self.y, self.conditional, moves, no_bands, self._distributed)

    def _summed(self, array: np.ndarray) -> np.ndarray:
        """Over the hosts, each of which has pairs of its own."""
        return from_all_hosts(array).sum(0) if self._distributed else array

    def _by_host(self, by_pair: np.ndarray) -> np.ndarray:
        return from_all_hosts(by_pair.sum()) if self._distributed else by_pair

    def set_bands(self, z: Point, *, rough: bool = False) -> None:
        """For a `rough` estimate, long pairs are also swept in float32."""
        self._in_float32 = rough and max(int(chunk.x.lengths.max()) for chunk in self.chunks) > _WORTH_FLOAT32
        if rough and not self._options[0].is_dense:
            in_background(self._prepare_for_bands)
        linearize = self._linearizer(z)
        self._given = side_by_side(
            lambda chunk: self.bands.of(chunk, self._options[0], linearize(chunk)[0], rough=rough), self.chunks
        )

    def band(self, rows: int) -> Band:
        """Those in use, as one batch in the order of the pairs."""
        by_pair = {chunk.indices[0]: band[0] for chunk, (band,) in zip(self.chunks, self._given)}
        return stacked([by_pair[k] for k in range(self._own_pairs)], rows)

    def _prepare_dp(self, dtype: Any, *given: Any) -> None:
        first = self.chunks[0]
        weights = blank_weights(self.space.model(self.space.start), len(first.x.lengths), dtype)
        _spread.slopes.prepare(self._options, weights, first.x, first.y, *given)

    def _prepare_for_bands(self) -> None:
        for dtype in [np.float32] * self._in_float32 + [self.space.dtype]:
            self._prepare_dp(dtype, usual_band(self.chunks[0]))

    def prepare(self) -> None:
        """Compile the DP and the model side by side."""
        tasks = [
            lambda: self._prepare_dp(self.space.dtype, *self._given[0]),
            lambda: self._linearizer(self.space.start)(self.chunks[0]),
        ]
        side_by_side(lambda task: task(), tasks)

    def _moves_of(self, chunk: Chunk, moves: Int[np.ndarray, "pairs columns"]) -> Int[np.ndarray, "rows columns"]:
        """Where the model allows gaps in one order only, they are put in that order."""
        links = self._options[0].links
        padded = np.full((len(chunk.x.lengths), chunk.x.letters.shape[1] + chunk.y.letters.shape[1]), -1, np.int32)
        for target, row in zip(padded, moves[chunk.indices]):
            row = row[row >= 0]
            target[: len(row)] = (
                row[deletions_first(row)]
                if links and not self._options[0].classes and not links[INSERT][DELETE]
                else row
            )
        return padded

    def _linearizer(self, z: Point) -> Callable[[Chunk], tuple[Weights, Weights]]:
        model, times = self.space.model(z), self.space.times(z).astype(self.space.dtype)

        def at(times: np.ndarray) -> tuple[Weights, Weights]:
            return linearized(model, times, self.conditional, self._free)

        distinct, places = np.unique(times, return_inverse=True)
        if len(times) == 1:
            shared = at(times)
            return lambda _: shared
        if "t" in self.space.slices or 4 * len(distinct) > len(times):
            return lambda chunk: at(chunk.rows(times))
        known = jax.tree.map(lambda *rows: np.concatenate(rows), *side_by_side(at, distinct[:, None]))
        return lambda chunk: jax.tree.map(lambda a: a[chunk.rows(places)], known)

    def _run(self, kernel: Kernel, k: int, weights: Weights) -> Any:
        chunk, weights = self.chunks[k], in_float32(weights) if self._in_float32 else weights
        rows = jax.tree.map(lambda a: np.broadcast_to(a, (len(chunk.x.lengths), *a.shape[1:])), weights)
        results = kernel(self._options, rows, chunk.x, chunk.y, *self._given[k])
        return jax.tree.map(lambda a: a[: len(chunk.indices)], results)

    def _evaluate(
        self,
        z: Point,
        slopes_of: Callable[[int, Weights], tuple[np.ndarray, Rows]],
        chunks: Sequence[int] | None = None,
        share: float = 1,
    ) -> Evaluation:
        linearize, by_entry, times = self._linearizer(z), self.space.jacobian(z)[self._varied], self.space.times(z)
        by_pair, by_time = np.zeros(self._own_pairs), np.zeros((2, self._own_pairs))

        @np.errstate(all="ignore")
        def run(k: int) -> np.ndarray:
            indices, (weights, jacobian) = self.chunks[k].indices, linearize(self.chunks[k])
            by_pair[indices], slopes = slopes_of(k, weights)
            flat, natural = _flat(weights)[: len(indices)], _flat(jacobian, len(by_entry) + 1)[: len(indices)]
            own_times = self.chunks[k].rows(times)[: len(natural), None, None]
            tangents = np.concatenate([natural[..., :-1] @ by_entry, natural[..., -1:] * own_times], -1)
            curvatures = np.where(flat > 0, abs(slopes) / flat, 0)
            sums = np.stack([slopes[:, None] @ tangents, curvatures[:, None] @ tangents**2])[:, :, 0]
            by_time[:, indices] = sums[..., -1]
            return sums[..., :-1].sum(1)

        shared = np.sum(side_by_side(run, range(len(self.chunks)) if chunks is None else chunks), 0)
        timed = by_time.sum(1, keepdims=True) if len(times) == 1 else by_time
        gradient, information = self._summed(np.concatenate([shared, timed], 1)[:, : self.space.size] / share)
        by_pair = self._by_host(by_pair / share)
        log_prior, pull, stiffness = self.space.log_prior(z)
        return Evaluation(z, by_pair.sum() + log_prior, by_pair, gradient + pull, information + stiffness)

    def _count(self) -> None:
        self.evaluations += 1
        progress(f"fitting, pass {self.evaluations}")

    def _dp_slopes(self, k: int, weights: Weights) -> tuple[np.ndarray, Rows]:
        values, slopes = self._run(_spread.slopes, k, weights)
        return values, _flat(slopes)

    def __call__(self, z: Point, chunks: Sequence[int] | None = None, *, scaled: bool = True) -> Evaluation:
        """Given some of the chunks, it sums over those; if `scaled`, into an estimate of the sums over all."""
        self._count()
        here = self._evaluate(z, self._dp_slopes, chunks, len(chunks) / len(self.chunks) if chunks and scaled else 1)
        if chunks is None:
            self.on_evaluation(here)
        return here

    def by_pair(self, z: Point) -> Float[np.ndarray, " pairs"]:
        """The log-likelihoods alone, which is several times faster."""
        self._count()
        linearize, values = self._linearizer(z), np.zeros(self._own_pairs)

        def run(k: int) -> None:
            values[self.chunks[k].indices] = self._run(_spread.values, k, linearize(self.chunks[k])[0])

        side_by_side(run, range(len(self.chunks)))
        return self._by_host(values)

    def at_points(
        self, points: Float[np.ndarray, "points coordinates"], *, rough: bool = False
    ) -> Float[np.ndarray, " points"]:
        """The value at each, for one time that all pairs share. Several points go in each call.

        `rough` is for so many points that they repay a DP of their own: in float32, and with hardly any padding.
        """
        space, size, dtype = self.space, _POINTS_AT_ONCE, np.float32 if rough else self.space.dtype
        chunks = [chunk.trimmed() if rough and self._options[0].is_dense else chunk for chunk in self.chunks]
        self.evaluations += len(points)

        def run(start: int) -> np.ndarray:
            if not start % (50 * size) and len(points) > 50 * size:
                tally("searching the grid", start, len(points))
            batch = np.resize(points[start : start + size], (size, space.size))
            weights, totals = weights_at(self.conditional, *space.models(batch)), np.zeros(size)
            for chunk, given in zip(chunks, self._given):
                rows = len(chunk.x.lengths)
                pairs = jax.tree.map(lambda a: np.concatenate([a] * size), (chunk.x, chunk.y, *given))
                repeated = jax.tree.map(lambda a, k=rows: a.astype(dtype).repeat(k, 0), weights)
                values = _spread.values(self._options, repeated, *pairs)
                totals += values.reshape(size, rows)[:, : len(chunk.indices)].sum(1, float)
            return totals

        values = self._summed(np.concatenate(side_by_side(run, range(0, len(points), size)))[: len(points)])
        values += [space.log_prior(z)[0] for z in points]
        return np.where(np.isnan(values), -np.inf, values)

    def expectation(self, z: Point) -> tuple[Evaluation, Evaluate]:
        """The evaluation at z, and the log-likelihood of the counts expected there, which needs no further DP."""
        counts: dict[int, Rows] = {}

        def count(k: int, weights: Weights) -> tuple[np.ndarray, Rows]:
            values, slopes = self._dp_slopes(k, weights)
            counts[k] = slopes * _flat(weights)[: len(slopes)]
            return values, slopes

        def reweigh(k: int, weights: Weights) -> tuple[np.ndarray, Rows]:
            flat = np.where(counts[k] == 0, 1, _flat(weights)[: len(counts[k])])
            return (counts[k] * np.log(flat)).sum(1), counts[k] / flat

        self._count()
        self.on_evaluation(here := self._evaluate(z, count))
        return here, lambda z: self._evaluate(z, reweigh)
