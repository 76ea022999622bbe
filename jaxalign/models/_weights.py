"""What a model of a pair is to the DP: a static `Layout`, and `Weights` at one time."""

from typing import Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from jaxalign.models._parameters import Scalar

T = TypeVar("T")
Ends = Literal["native", "stationary", "closed", "free", "observed"]
Form = Literal["chain", "chops", "counted"]  # which of `Chain`, `Chops` and `ColumnMeans` weighs the gaps
Length = Int[Array, ""]
Square = Float[Array, "size size"]

OVERHANG = -1  # the kind of a state for residues of one sequence alone that are no indel
SCALE_POWER = 512  # so that float32 holds the deepest scale, and its square


class Layout(NamedTuple):
    """What is static about a model's lattice. Only a chain has states."""

    form: Form
    moves: tuple[int, ...] = ()
    kinds: tuple[int, ...] = ()  # of site: which of the emissions each state has
    links: tuple[tuple[bool, ...], ...] = ()
    classes: tuple[int, ...] = ()  # in a structure model, the class of each kind
    has_artefacts: bool = False  # whether an overhang may lie anywhere, and not only beyond the other sequence's ends

    @property
    def is_dense(self) -> bool:
        """Such a DP takes no band, and its padding costs time."""
        return self.form != "chain"


def _log_by_length(by_length: Float[Array, "3"], n: Length) -> Scalar:
    none, first, further = jnp.log(by_length)
    return jnp.where(n == 0, none, first + (n - 1).astype(further.dtype) * further)


class Chain(NamedTuple):
    """A Markov chain over columns, with its ends.

    Attributes:
        by_length: a factor that depends on the ancestor's length n alone: its first entry for n = 0, and otherwise
            its second times its third to the power n - 1.
        scale: to the power `SCALE_POWER`, a factor that depends on whether x and y have any residues. It holds what
            is too small for a weight in float32.
    """

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    empty: Scalar
    by_length: Float[Array, "3"]
    scale: Float[Array, "2 2"]

    @classmethod
    def of(cls, start: Array, transitions: Array, end: Array, empty: Array) -> "Chain":
        return cls(start, transitions, end, empty, jnp.ones(3, transitions.dtype), jnp.ones((2, 2), transitions.dtype))

    def scaled_down(self, nats: Float[Array, "2 2"]) -> "Chain":
        """Beyond a limit the factor is 0. Float32 keeps fewer nats in its weights, so it needs more of them here."""
        most = 13_000 if nats.dtype == jnp.float32 else 12_000
        return self._replace(scale=jnp.where(nats > most, 0, jnp.exp(-nats / SCALE_POWER)))

    def log_factor(self, n: Length, m: Length, conditional: bool) -> Scalar:
        """What all the paths of a pair of these lengths share."""
        scale = self.scale[jnp.minimum(n, 1), jnp.minimum(m, 1)]
        # With a scale of 0 the pair counts as impossible, and has no slope.
        log_scale = jnp.where(scale == 0, -jnp.inf, jnp.log(jnp.where(scale == 0, 1, scale)))
        return _log_by_length(self.by_length, n) + SCALE_POWER * log_scale

    def start_transitions_end(self) -> tuple[Array, Array, Array]:
        return self.start, self.transitions, self.end


class Chops(NamedTuple):
    """The L, N, R and B tables, in the form of a `dp.ChopLattice`. `by_length` is as in `Chain`."""

    first: Square
    inner: Square
    last: Square
    whole: Square
    decay: Scalar
    by_length: Float[Array, "3"]

    def log_factor(self, n: Length, m: Length, conditional: bool) -> Scalar:
        return _log_by_length(self.by_length, n)

    def start_transitions_end(self) -> tuple[Array, Array, Array]:
        return self.first, self.inner, self.last


class ColumnMeans(NamedTuple):
    """Columns that come in Poisson numbers and in random order.

    Attributes:
        by_move: the mean number of matches, insertions and deletions.
        total: the mean number of all those that are random.
    """

    by_move: Float[Array, "3"]
    total: Scalar

    def log_factor(self, n: Length, m: Length, conditional: bool) -> Scalar:
        """Given x, its residues are not in random order."""
        orders = gammaln(n.astype(self.total.dtype) + 1) if conditional else 0
        return orders - self.total

    def start_transitions_end(self) -> tuple[Array, Array, Array]:
        return self.by_move, jnp.zeros_like(self.by_move, shape=(3, 3)), jnp.zeros_like(self.by_move)


GapWeights = Chain | Chops | ColumnMeans


class Weights(NamedTuple):
    """The numbers of a model at one time. A path's probability is a product of them."""

    gaps: GapWeights
    pairs: Float[Array, "kinds letters letters"]  # the joint probability of the two letters of a match
    freqs: Float[Array, " letters"]  # the background. Outside a structure model, gaps emit it.
    unpaired: Float[Array, "kinds letters"] | None = None


def in_float32(weights: T) -> T:
    return jax.tree.map(lambda a: a.astype(np.float32), weights)
