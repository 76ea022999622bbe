"""Under observed ends: the stretches of a pair that are artefacts, and the model without them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign.data._arrays import appended, runs_of
from jaxalign.data._sequences import Sequences
from jaxalign.dp._multiplied import state_posteriors, states_along
from jaxalign.models._weights import OVERHANG, Chain, Layout, Weights
from jaxalign.models.indel._ends import inner_chain
from jaxalign.pairwise._lattice import chain_lattice


class Artefact(NamedTuple):
    """Residues that one sequence of a pair has and the other lacks, and that are no indel.

    Attributes:
        pair: its place in the flattened batch.
        side: 0 if they are residues of x, and 1 if of y.
        start, stop: in that sequence, from 0 and half-open.
        across: how many residues of the other sequence come before them.
    """

    pair: int
    side: int
    start: int
    stop: int
    across: int


def without_artefacts(layout: Layout, weights: Weights) -> tuple[Layout, Weights]:
    """The model of the paths that have none. The kernel sweeps its three states five to ten times as fast."""
    if not layout.has_artefacts:
        return layout, weights
    assert isinstance(weights.gaps, Chain)
    layout, chain = inner_chain(layout, weights.gaps)
    return layout, weights._replace(gaps=chain)


def residue_states(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, given: dp.Band | Int[Array, " columns"] | None = None
) -> tuple[Float[Array, "x_width states"], Float[Array, "y_width states"]]:
    """The probability of each state for each residue. `given` is as for `log_probability`."""
    if given is None or isinstance(given, dp.Band):
        return state_posteriors(chain_lattice(layout, weights, x, y, given))
    by_column = states_along(chain_lattice(layout, weights, x, y), given)
    of_x, of_y = (
        by_column[jnp.flatnonzero(given != other, size=len(own.letters), fill_value=-1)]
        for own, other in ((x, dp.Move.INSERT), (y, dp.Move.DELETE))
    )
    return of_x, of_y


def artefacts_in(layout: Layout, pair: int, states: Sequence[Float[np.ndarray, "_ states"]]) -> Iterator[Artefact]:
    """Each run of residues that are probably in one, from the `residue_states` of x and y without their padding."""
    is_match, is_artefact = np.array(layout.moves) == dp.Move.MATCH, np.array(layout.kinds) == OVERHANG
    matches = [appended(0, own[:, is_match].sum(1).cumsum()) for own in states]
    for side, own in enumerate(states):
        for start, stop in runs_of(own[:, is_artefact].sum(1) > 0.5):
            # It lies where the other sequence has had as many matches.
            across = int(np.searchsorted(matches[1 - side], matches[side][start] - 0.5))
            yield Artefact(pair, side, start, stop, len(states[1 - side]) if start and stop == len(own) else across)
