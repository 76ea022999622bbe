"""The log-likelihood of a set of pairs, with its gradient, as a function of a fit's coordinates.

The DP gives the slope by each weight of the pair HMM, and the model gives the Jacobian of those weights. They are
multiplied here, on the host, so one compiled DP serves every model and every choice of free parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxalign._runtime._devices import from_all_hosts
from jaxalign._runtime._messages import tally
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import DELETE, INSERT, Alignment, deletions_first
from jaxalign.data._sequences import Sequences, with_width
from jaxalign.dp import Band
from jaxalign.estimation._objective import Evaluate, Evaluation, Objective
from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.pairs._time_table import Rows, TimeTable, flat
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.models._weights import Layout, Weights
from jaxalign.pairwise._arguments import padded_moves
from jaxalign.pairwise._artefacts import Artefact, artefacts_in, residue_states, without_artefacts
from jaxalign.pairwise._banding import Bands, for_sums
from jaxalign.pairwise._host_weights import linearized, weights_at, weights_of_models
from jaxalign.pairwise._lattice import log_probability
from jaxalign.pairwise._pairs import Batch, Indices, PairFunction, Pairs
from jaxalign.pairwise._placement import go_to_a_gpu

_POINTS_AT_ONCE = 16
_WORTH_A_TABLE = 100  # pairs with times of their own


class _Linear(NamedTuple):
    """The weights of a batch: one set for all its pairs, or a row for each."""

    weights: Weights
    rows: Rows
    tangents: Float[np.ndarray, "rows weights shared+1"]  # by each shared coordinate, and then by log t


def _value(layout: Layout, conditional: bool, has_artefacts: bool, weights: Weights, *pair: PyTree) -> Array:
    if not has_artefacts:
        layout, weights = without_artefacts(layout, weights)
    return log_probability(layout, conditional, weights, *pair)


def _with_slopes(layout: Layout, conditional: bool, has_artefacts: bool, *pair: PyTree) -> tuple[Array, Weights]:
    return jax.value_and_grad(_value, 3)(layout, conditional, has_artefacts, *pair)


class PairObjective(Objective[AnyModel]):
    """`moves`, if given, holds the alignment of each pair; otherwise the alignments are summed over.

    Under observed ends, paths with artefacts count only for the pairs that `has_artefacts` marks: at first for none.
    """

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
        model = space.model(space.start)
        self.conditional = conditional
        self.bands = bands
        self.on_evaluation: Callable[[Evaluation], None] = lambda _: None
        self.band_by_pair: dict[int, Band] = {}
        self._layout = model._layout()
        self._distributed = distributed
        self.own_pairs = Pairs(self._layout, x, y, singly=bands.are_used)
        super().__init__(space, int(self._summed(np.array(len(self.own_pairs)))))
        self.models_artefacts = self._layout.has_artefacts
        self._has_artefacts = np.zeros(len(self.own_pairs), bool)
        self._is_on_the_gpu = (
            moves is None
            and not bands.are_used
            and go_to_a_gpu(self._layout, lambda: weights_at(model, np.ones((), space.dtype), conditional), x, y)
        )
        self._batches = self._batches_of(np.arange(len(self.own_pairs)))
        self._weighed: dict[tuple[bytes, bool], Float[np.ndarray, " pairs"]] = {}
        self._moves = None if moves is None else self._in_the_models_order(moves)

        self._free = [*space.slices, *space.follows]
        sizes = {name: np.size(parameter.value) for name, parameter in named_parameters(model).items()}
        self._varied = np.repeat(np.isin(list(sizes), model._differentiated(self._free)), list(sizes.values()))
        self._table = None
        if not space.shared and space.size > _WORTH_A_TABLE:
            self._table = TimeTable(lambda t: linearized(model, np.asarray(t, space.dtype), conditional))

    def given(self, alignments: list[Alignment]) -> "PairObjective":
        """Of the same pairs, with these alignments."""
        x, y = self.own_pairs.x, self.own_pairs.y
        moves = np.asarray(padded_moves(alignments, x.alphabet))
        objective = PairObjective(
            self.space, x, y, self.conditional, moves, Bands(None, x, y, x.batch_shape), self._distributed
        )
        objective.has_artefacts = self.has_artefacts
        return objective

    @property
    def has_artefacts(self) -> Bool[np.ndarray, " pairs"]:
        return self._has_artefacts

    @has_artefacts.setter
    def has_artefacts(self, marks: Bool[np.ndarray, " pairs"]) -> None:
        self._has_artefacts = marks
        self._batches = self._batches_of(np.arange(len(marks)))

    @property
    def any_artefacts(self) -> bool:
        return bool(self._summed(self.has_artefacts.sum()))

    def _batches_of(self, which: Indices) -> list[Batch]:
        """The pairs of a batch all have artefacts, or none has."""
        marks = self.has_artefacts[which]
        parts = which[marks], which[~marks]
        return [batch for part in parts for batch in self.own_pairs.batches(part, on_the_gpu=self._is_on_the_gpu)]

    def _function(self, f: Callable[..., PyTree], batch: Batch, has_artefacts: bool | None = None) -> PairFunction:
        has_artefacts = bool(self.has_artefacts[batch.indices[0]]) if has_artefacts is None else has_artefacts
        return PairFunction(f, (self._layout, self.conditional, has_artefacts))

    def _summed(self, array: np.ndarray) -> np.ndarray:
        """Over the hosts, each of which has pairs of its own."""
        return from_all_hosts(array).sum(0) if self._distributed else array

    def _by_host(self, by_pair: np.ndarray) -> np.ndarray:
        return from_all_hosts(by_pair.sum()) if self._distributed else by_pair

    def set_bands(self, z: Point, *, rough: bool = False) -> None:
        linearize = self._linearizer(z)

        def find(batch: Batch) -> None:
            layout, weights = self._layout, linearize(batch).weights
            if not self.has_artefacts[batch.indices[0]]:
                layout, weights = without_artefacts(layout, weights)
            (band,) = self.bands.of(batch, layout, weights, rough=rough)
            self.band_by_pair[batch.indices[0]] = band

        parallel_map(find, self._batches)
        self._weighed.clear()

    def _in_the_models_order(self, moves: Int[np.ndarray, "pairs columns"]) -> Int[np.ndarray, "pairs columns"]:
        """Where the model allows gaps in one order only, they are put in that order."""
        links = self._layout.links
        has_one_order = links and not self._layout.classes and not links[INSERT][DELETE]
        ordered = np.full(moves.shape, -1, np.int32)
        for target, row in zip(ordered, moves):
            row = row[row >= 0]
            target[: len(row)] = row[deletions_first(row)] if has_one_order else row
        return ordered

    def _given(self, batch: Batch) -> tuple[PyTree, ...]:
        if self._moves is None:
            return (for_sums(self.band_by_pair[batch.indices[0]]),) if self.bands.are_used else ()
        columns = batch.x.letters.shape[1] + batch.y.letters.shape[1]
        moves = batch.rows(self._moves)[:, :columns]
        return (np.pad(moves, [(0, 0), (0, columns - moves.shape[1])], constant_values=-1),)

    def _linearizer(self, z: Point) -> Callable[[Batch], _Linear]:
        model = self.space.model(z)
        times = self.space.times(z)
        by_entry = self.space.jacobian(z)[self._varied]

        @np.errstate(all="ignore")
        def at(times: np.ndarray) -> _Linear:
            if self._table:
                weights, rows, by_time = self._table.at(times)
                return _Linear(weights, rows, by_time[..., None])
            weights, jacobian = linearized(model, times.astype(self.space.dtype), self.conditional, self._free)
            natural = flat(jacobian, len(by_entry) + 1)
            by_time = natural[..., -1:] * times.reshape(-1, 1, 1)
            return _Linear(weights, flat(weights), np.concatenate([natural[..., :-1] @ by_entry, by_time], -1))

        if len(times) == 1:
            shared = at(times.reshape(()))
            return lambda _: shared
        distinct, places = np.unique(times, return_inverse=True)
        if "t" in self.space.slices or 4 * len(distinct) > len(times):
            return lambda batch: at(batch.rows(times))
        known = at(distinct)
        return lambda batch: jax.tree.map(lambda a: a[batch.rows(places)], known)

    def _evaluate(
        self,
        z: Point,
        slopes_of: Callable[[Batch, _Linear], tuple[np.ndarray, Rows]],
        batches: list[Batch],
        share: float = 1,
    ) -> Evaluation:
        linearize = self._linearizer(z)
        by_pair = np.zeros(len(self.own_pairs))
        by_time = np.zeros((2, len(self.own_pairs)))

        @np.errstate(all="ignore")
        def run(batch: Batch) -> np.ndarray:
            linear = linearize(batch)
            by_pair[batch.indices], slopes = slopes_of(batch, linear)
            rows, tangents = linear.rows[: len(slopes)], linear.tangents[: len(slopes)]
            curvatures = np.where(rows > 0, abs(slopes) / rows, 0)
            sums = np.stack([slopes[:, None] @ tangents, curvatures[:, None] @ tangents**2])[:, :, 0]
            by_time[:, batch.indices] = sums[..., -1]
            return sums[..., :-1].sum(1)

        shared = np.sum(parallel_map(run, batches), 0)
        timed = by_time.sum(1, keepdims=True) if len(self.space.times(z)) == 1 else by_time
        gradient, information = self._summed(np.concatenate([shared, timed], 1)[:, : self.space.size] / share)
        return self._with_prior(z, self._by_host(by_pair / share), gradient, information)

    def _dp_slopes(self, batch: Batch, linear: _Linear) -> tuple[np.ndarray, Rows]:
        values, slopes = batch.compute(self._function(_with_slopes, batch), linear.weights, *self._given(batch))
        return values, flat(slopes)

    def __call__(self, z: Point, which: Indices | None = None, *, scaled: bool = True) -> Evaluation:
        """Given some of this host's pairs, it sums over those; if `scaled`, into an estimate of the sums over all."""
        self._count()
        if which is not None:
            share = len(which) / len(self.own_pairs) if scaled else 1
            return self._evaluate(z, self._dp_slopes, self._batches_of(which), share)
        here = self._evaluate(z, self._dp_slopes, self._batches)
        self.on_evaluation(here)
        return here

    def by_pair(self, z: Point) -> Float[np.ndarray, " pairs"]:
        """The log-likelihoods alone, which is several times faster."""
        self._count()
        return self._by_host(self._own_values(z))

    def _own_values(self, z: Point, has_artefacts: bool | None = None) -> Float[np.ndarray, " pairs"]:
        linearize = self._linearizer(z)
        values = np.zeros(len(self.own_pairs))

        def run(batch: Batch) -> None:
            function = self._function(_value, batch, has_artefacts)
            values[batch.indices] = batch.compute(function, linearize(batch).weights, *self._given(batch))

        parallel_map(run, self._batches)
        return values

    def _remembered_values(self, z: Point, has_artefacts: bool) -> Float[np.ndarray, " pairs"]:
        key = z.tobytes(), has_artefacts
        if key not in self._weighed:
            self._weighed[key] = self._own_values(z, has_artefacts)
        return self._weighed[key]

    def with_all_paths(self, z: Point) -> Float[np.ndarray, " pairs"]:
        """`by_pair`, with the paths with artefacts for every pair."""
        return self._by_host(self._remembered_values(z, True))

    def allow_artefacts(self, z: Point) -> bool:
        """Marks the pairs that at z more probably have an artefact than not. Says whether that changed any mark.

        Among many clean pairs a few look so by chance. So where pairs share a parameter, none is marked unless the
        odds of one exceed their number.
        """
        before = self.has_artefacts
        with np.errstate(invalid="ignore"):
            gains = self._remembered_values(z, True) - self._remembered_values(z, False)
        tries = self.num_terms if self.space.shared or self.space.size == 1 else 1
        self.has_artefacts = (gains > np.log(2)) & bool(self._summed((gains > np.log1p(tries)).sum()))
        return bool(self._summed((before != self.has_artefacts).sum()))

    def artefacts(self, z: Point) -> tuple[Artefact, ...]:
        """Those of this host's marked pairs."""
        linearize = self._linearizer(z)
        function = PairFunction(residue_states, (self._layout,))

        def find(batch: Batch) -> list[Artefact]:
            of_x, of_y = batch.compute(function, linearize(batch).weights, *self._given(batch))
            by_pair = zip(batch.indices.tolist(), of_x, batch.x.lengths, of_y, batch.y.lengths)
            return [own for pair, x, n, y, m in by_pair for own in artefacts_in(self._layout, pair, (x[:n], y[:m]))]

        marked = self.own_pairs.batches(np.flatnonzero(self.has_artefacts))
        return tuple(sorted(artefact for found in parallel_map(find, marked) for artefact in found))

    def at_points(
        self, points: Float[np.ndarray, "points coordinates"], *, rough: bool = False
    ) -> Float[np.ndarray, " points"]:
        """The value at each, for one time that all pairs share. Several points go in each call.

        `rough` is for so many points that they repay a DP of their own: in float32, and with hardly any padding.
        """
        size = _POINTS_AT_ONCE
        dtype = np.float32 if rough else self.space.dtype
        batches = [_trimmed(batch) if rough and self._layout.is_dense else batch for batch in self._batches]
        self.evaluations += len(points)

        def run(start: int) -> np.ndarray:
            if not start % (20 * size) and len(points) > 20 * size:
                tally("searching the grid", start, len(points))
            models = self.space.models(np.resize(points[start : start + size], (size, self.space.size)))
            weights = weights_of_models(self.conditional, *models)
            totals = np.zeros(size)
            for batch in batches:
                x, y, *given = jax.tree.map(
                    lambda a: np.concatenate([a] * size), (batch.x, batch.y, *self._given(batch))
                )
                repeated = jax.tree.map(lambda a, rows=batch.size: a.astype(dtype).repeat(rows, 0), weights)
                function = self._function(_value, batch)
                at_all_points = batch._replace(indices=np.arange(size * batch.size), x=x, y=y)
                values = at_all_points.compute(function, repeated, *given)
                totals += values.reshape(size, -1)[:, : len(batch.indices)].sum(1, float)
            return totals

        values = self._summed(np.concatenate(parallel_map(run, range(0, len(points), size)))[: len(points)])
        values += [self.space.log_prior(z)[0] for z in points]
        return np.where(np.isnan(values), -np.inf, values)

    def expectation(self, z: Point) -> tuple[Evaluation, Evaluate]:
        """The evaluation at z, and the log-likelihood of the counts expected there, which needs no further DP."""
        counts: dict[int, Rows] = {}  # by each batch's first pair

        def count(batch: Batch, linear: _Linear) -> tuple[np.ndarray, Rows]:
            values, slopes = self._dp_slopes(batch, linear)
            counts[batch.indices[0]] = slopes * linear.rows[: len(slopes)]
            return values, slopes

        def reweigh(batch: Batch, linear: _Linear) -> tuple[np.ndarray, Rows]:
            own = counts[batch.indices[0]]
            rows = np.where(own == 0, 1, linear.rows[: len(own)])
            return (own * np.log(rows)).sum(1), own / rows

        self._count()
        here = self._evaluate(z, count, self._batches)
        self.on_evaluation(here)
        return here, lambda z: self._evaluate(z, reweigh, self._batches)


def _trimmed(batch: Batch) -> Batch:
    x, y = (with_width(s, int(s.lengths.max()) // 8 * 8 + 8) for s in (batch.x, batch.y))
    return batch._replace(x=x, y=y)
