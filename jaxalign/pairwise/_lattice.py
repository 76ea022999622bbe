"""One pair under one set of weights, as a problem for `dp`."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._sequences import Sequences, is_valid
from jaxalign.dp._decoding import Decoded
from jaxalign.dp._emissions import all_weights
from jaxalign.dp._verbs import AnyLattice
from jaxalign.dp.dense._counted import CountedLattice
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Chain, Chops, ColumnMeans, Layout, Weights
from jaxalign.pairwise._emissions import emission, log_background, match_odds
from jaxalign.sim._chops import count_chops

Scalar = Float[Array, ""]


def weights_of(model: AnyModel, t: ArrayLike, conditional: bool) -> Weights:
    return model._weights(t, conditional, count_chops)


def check_band(layout: Layout, banded: bool) -> None:
    if banded and layout.is_dense:
        raise InputError("this model takes no band; for long sequences choose a finite one, such as cumulative")


def _by_matches(means: ColumnMeans, n: Scalar, m: Scalar, width: int) -> Float[Array, " width+1"]:
    """The log weight of one order of the columns, for each number of matches."""
    matches = jnp.arange(width + 1, dtype=n.dtype)
    columns = jnp.stack([matches, m - matches, n - matches])
    by_move = means.by_move[:, None]
    is_possible = ((columns == 0) | ((columns > 0) & (by_move != 0))).all(0)
    logs = (columns * jnp.log(jnp.where(by_move == 0, 1, by_move))).sum(0)
    return jnp.where(is_possible, logs - gammaln(jnp.maximum(columns.sum(0), 0) + 1), -jnp.inf)


def lattice_of(layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band | None = None) -> AnyLattice:
    """Invalid weights or sequences make a lattice whose results are NaN."""
    check_band(layout, band is not None)
    dtype = weights.freqs.dtype
    is_good = is_valid(x) & is_valid(y) & ~jnp.isnan(weights.freqs[0])
    n, m = jnp.asarray(x.lengths), jnp.asarray(y.lengths)
    match weights.gaps:
        case Chain(start, transitions, end, empty):
            emissions = [emission(layout, weights, move, kind, x, y) for move, kind in zip(layout.moves, layout.kinds)]
            lengths = (jnp.where(is_good, n, -1), m)
            options = {"start": start, "end": end, "empty": empty}
            return dp.Lattice(
                layout.moves, transitions, emissions, lengths=lengths, links=layout.links, band=band, **options
            )
        case Chops(first, inner, last, whole, decay):
            inner = inner * nan_unless(is_good, dtype)
            return dp.ChopLattice(
                first, inner, last, whole, decay, match_odds(layout, weights, 0, x, y), lengths=(n, m)
            )
        case ColumnMeans() as means:
            odds = all_weights(match_odds(layout, weights, 0, x, y))
            by_matches = _by_matches(means, n.astype(dtype), m.astype(dtype), len(odds))
            return CountedLattice(odds, by_matches * nan_unless(is_good, dtype), (n, m))


def chain_lattice(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band | None = None
) -> dp.Lattice:
    """For what only a lattice of states offers."""
    lattice = lattice_of(layout, weights, x, y, band)
    assert isinstance(lattice, dp.Lattice)
    return lattice


def class_membership(layout: Layout) -> Bool[np.ndarray, "states classes"]:
    """The states of an overhang are of no class."""
    owners = np.array([*layout.classes, -1])[list(layout.kinds)]
    return owners[:, None] == np.arange(max(layout.classes) + 1)[None]


def column_classes(layout: Layout, decoded: Decoded) -> Float[np.ndarray, "columns classes"]:
    """The mean over the residues of each column. On the host."""
    moves = decoded.real_moves()
    if not layout.classes:
        return np.zeros((len(moves), 0))
    membership = class_membership(layout).astype(decoded.x_states.dtype)
    sums = np.zeros((len(moves), membership.shape[1]), membership.dtype)
    for by_state, has_residue in (
        (decoded.x_states, moves != dp.Move.INSERT),
        (decoded.y_states, moves != dp.Move.DELETE),
    ):
        sums[has_residue] += by_state[: has_residue.sum()] @ membership
    sums[moves == dp.Move.MATCH] /= 2
    return sums


def log_probability(
    layout: Layout,
    conditional: bool,
    weights: Weights,
    x: Sequences,
    y: Sequences,
    given: dp.Band | Int[Array, " columns"] | None = None,
) -> Scalar:
    """Of the pair, summed over all alignments or those of a band, or together with the moves of one alignment."""
    if given is None or isinstance(given, dp.Band):
        log_odds = dp.log_partition(lattice_of(layout, weights, x, y, given))
    else:
        is_good = is_valid(x) & is_valid(y) & (given <= dp.Move.DELETE).all()
        log_odds = dp.path_log_weight(lattice_of(layout, weights, x, y), given)
        log_odds *= nan_unless(is_good, log_odds.dtype)
    total = log_odds + weights.gaps.log_factor(jnp.asarray(x.lengths), jnp.asarray(y.lengths), conditional)
    total += log_background(weights, y) + (0 if conditional else log_background(weights, x))
    return jnp.where(total == -jnp.inf, -jnp.inf, total)  # so that an impossible pair has a slope of zero
