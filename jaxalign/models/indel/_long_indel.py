"""The long-indel model, whose N table is a smooth function of r and mu * t.

H20 approximates the same process, exactly so at r = 0. The logarithm of the ratio between a chop's true probability
and H20's is fitted to simulated tables, as a polynomial. Where the simulations say nothing, it stays at zero.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import ClassVar, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign._runtime import _cache
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import once, outside_any_trace
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Number, Scalar, constant, parameter
from jaxalign.models._weights import Chops, Ends, Square
from jaxalign.models.indel._chops import (
    GAMMA,
    SIZE,
    ChopModel,
    chops_of_chain,
    chops_with_ends,
    normalized,
    tail_ratio,
    unseen_chops,
)
from jaxalign.models.indel._geometric import H20
from jaxalign.models.indel._indel import CountChops, Query, Rates

Values = TypeVar("Values", np.ndarray, Array)

_POINTS = np.array(list(itertools.product((0.15, 0.3, 0.5, 0.7, 0.8, 0.9), (0.04, 0.1, 0.2, 0.4, 0.8))), np.float32)
_SITES = 1_000_000
_TERMS, _RIDGE = 6, 8.0


@final
class LongIndel(ChopModel):
    """The long-indel model (Miklós, Lunter and Holmes 2004), computed by simulation (Levy Karin et al. 2019).

    Each residue is deleted at rate `mu`, by deletions whose lengths are geometric with ratio `r`. The process is
    reversible, and a sequence has length n with probability (1 - gamma) * gamma**n. `gamma` is a constant: it is
    neither traced nor fitted.

    Args:
        mu: the rate at which each residue is deleted.
        r: the probability that a deletion goes on.
        gamma: the ratio of the geometric law of a sequence's length.
    """

    mu: Number = parameter("rate")
    r: Number = parameter("probability")
    gamma: float = constant(float, GAMMA)
    _starts: ClassVar[Mapping[str, float]] = {"mu": 0.08, "r": 0.6}

    def __check_init__(self) -> None:
        if not 0 < self.gamma < 1:
            raise InputError(f"gamma must be between 0 and 1, not {self.gamma}")

    def _as_h20(self) -> H20:
        deletions = self.mu * (1 - self.r)
        ins_ext = self.gamma * self.r
        return H20(deletions * self.gamma * (1 - self.r) / (1 - ins_ext), deletions, ins_ext, self.r)

    def _inner_table(self, t: Scalar, count_chops: CountChops) -> tuple[Square, Scalar]:
        """With its decay. The first call for a value of gamma runs the simulations, while it is being traced."""
        table, decay = _approximate_table(self, t)
        terms = jnp.stack(_terms(jnp.asarray(self.r), self.mu * t))
        logs = (terms[:, None, None] * _corrections((self.gamma, count_chops)).astype(table.dtype)).sum(0)
        return normalized(table * jnp.exp(logs), decay), decay

    def _gap_weights(self, ends: Ends, query: Query) -> Chops:
        chops = chops_with_ends(*self._inner_table(query.t, query.count_chops), ends, self.gamma)
        law = [1 - self.gamma, (1 - self.gamma) * self.gamma, self.gamma]
        return chops if query.conditional else chops._replace(by_length=jnp.array(law, query.t.dtype))

    def _has_length_law(self, ends: Ends) -> bool:
        return True

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        return {"mu": Prior(0.08, 0.7), "r": Prior(0.7, 1.0)}

    def _rates(self) -> Rates:
        return self._as_h20()._rates()

    def _length_ratio(self) -> float:
        return self.gamma


def _terms(r: Values, amount: Values) -> list[Values]:
    u = amount / (amount + 0.3)
    return [a * b for a in (r, 2 * r * (r - 0.7)) for b in (1, 2 * u, 4 * u * (u - 0.5))]


def _approximate_table(indel: LongIndel, t: Scalar) -> tuple[Square, Scalar]:
    transitions = indel._as_h20().transitions(t)
    table = chops_of_chain(transitions)
    decay = jnp.minimum(tail_ratio(transitions[DELETE, DELETE]), 1 - 1e-6)
    return table + unseen_chops(transitions[0, 1:].sum(), decay, SIZE), decay


@Program
def _approximate_tables(gamma: float, points: Array) -> tuple[Array, Array]:
    return jax.lax.map(lambda point: _approximate_table(LongIndel(point[1], point[0], gamma), jnp.float32(1)), points)


def _fitted_corrections(gamma: float, count_chops: CountChops) -> bytes:
    """A Poisson regression for each chop, with a ridge."""
    counts: np.ndarray = np.zeros((len(_POINTS), SIZE, SIZE))
    for k, (r, amount) in enumerate(_POINTS.tolist()):
        progress("simulating chop tables", k, len(_POINTS))
        found = count_chops(LongIndel(amount, r, gamma), 1.0, _SITES, (1, k))
        np.add.at(counts[k], tuple(np.minimum(list(found), SIZE - 1).T), list(found.values()))
    tables, decays = _approximate_tables(gamma, _POINTS)
    tails = np.where(np.arange(SIZE) == SIZE - 1, 1 / (1 - decays[:, None]), 1)
    expected = counts.sum((1, 2), keepdims=True) * tables * tails[:, :, None] * tails[:, None]
    counts, expected = (a.reshape(len(a), -1).T for a in (counts, expected))
    design, slopes = np.stack(_terms(*_POINTS.astype(float).T), 1), np.zeros((SIZE**2, _TERMS))
    for _ in range(25):
        means = expected * np.exp(slopes @ design.T)
        curvature = np.einsum("cp,pi,pj->cij", means, design, design) + _RIDGE * np.eye(_TERMS)
        gradient = (counts - means) @ design - _RIDGE * slopes
        slopes += np.linalg.solve(curvature, gradient[..., None])[..., 0].clip(-0.5, 0.5)
    return slopes.T.tobytes()


@once
def _corrections(request: tuple[float, CountChops]) -> Float[np.ndarray, "terms size size"]:
    make = functools.partial(outside_any_trace, functools.partial(_fitted_corrections, *request))
    return np.frombuffer(_cache.cached(f"long-indel {request[0]!r}", make)).reshape(_TERMS, SIZE, SIZE)
