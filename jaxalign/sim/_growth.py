"""How large a simulation will be, from its rates and its tree, so that one that cannot fit is never started."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._arrays import appended
from jaxalign.models._precision import on_host, precision_of, promoted
from jaxalign.models.indel._indel import ColumnByColumn, IndelProcess, PoissonRates, Rates
from jaxalign.models.indel._lengths import Lengths
from jaxalign.sim._columns import Lineages, unpacked

ByBranch = Float[np.ndarray, " nodes"]

# These keep the arithmetic finite. Both are far beyond any memory.
_LARGEST_EXPONENT = 100
_MOST_RESIDUES = 1e50
_TINY = 1e-30


class Size(NamedTuple):
    columns: float  # of the alignment
    residues: float  # all that ever exist, each of which takes room while the simulation runs


class _Branches(NamedTuple):
    """What each branch does on average. A pair of rows holds a number for each residue, and one for each sequence."""

    survival: ByBranch
    gained: Float[np.ndarray, "2 nodes"]  # residues that are inserted, and reach the branch's end
    inserted: Float[np.ndarray, "2 nodes"]
    noise: ByBranch  # the squared relative error of the growth of one residue


def _moments(law: Lengths) -> Float[Array, "2"]:
    """The mean and the mean square."""
    sizes = jnp.arange(1, len(law.table) + 1, dtype=law.table.dtype)
    variance = law.table @ (sizes - law.table @ sizes) ** 2 + law.ext / (1 - law.ext) ** 2
    return jnp.stack([law.mean, law.mean**2 + variance])


@Program
def _laws(as_hmm: bool, indel: IndelProcess, times: Array) -> dict[str, Array]:
    indel, times = promoted(indel, times)
    match indel._simulation(as_hmm):
        case PoissonRates(ins_rate, del_rate):
            return {"poisson": jnp.stack([ins_rate, del_rate])}
        case Rates(ins_rate, del_rate, inserted, deleted):
            return {"events": jnp.stack([ins_rate * _moments(inserted), del_rate * _moments(deleted)])}
        case ColumnByColumn(transitions_at):
            return {"transitions": jax.vmap(transitions_at)(times)}


def _integral(rate: float, times: ByBranch) -> ByBranch:
    """Of exp(rate * t), from 0 to each time."""
    return np.expm1(np.minimum(rate * times, _LARGEST_EXPONENT)) / rate if rate else times


def _of_poisson(rates: Float[np.ndarray, "2"], times: ByBranch) -> _Branches:
    ins_rate, del_rate = rates
    gained = np.stack([0 * times, ins_rate * _integral(-del_rate, times)])
    return _Branches(np.exp(-del_rate * times), gained, gained, 0 * times)


def _of_events(moments: Float[np.ndarray, "2 2"], times: ByBranch) -> _Branches:
    """The mean length n follows dn/dt = gain * (n + 1) - loss * n."""
    (gain, loss), variance = moments[:, 0], moments[:, 1].sum()
    growth = gain - loss
    survival, lived = np.exp(-loss * times), _integral(growth, times)
    # The time lived by the residues that descend from the first link. Without growth, the quotient has this limit.
    lived_from_link = gain * np.where(abs(growth * times) < 1e-6, times**2 / 2, (lived - times) / (growth or 1))
    gained = np.stack([1 + growth * lived - survival, gain * lived])
    inserted = gain * np.stack([lived, times + lived_from_link])
    return _Branches(survival, gained, inserted, variance * _integral(-abs(growth), times))


def _of_transitions(transitions: Float[np.ndarray, "nodes 3 3"], times: ByBranch) -> _Branches:
    """Each ancestral residue is matched or deleted, and a run of insertions may follow it."""
    steps = np.where(times[:, None, None] == 0, np.eye(3)[[MATCH] * 3], transitions).transpose(1, 2, 0)
    run = 1 / np.maximum(steps[INSERT, MATCH] + steps[INSERT, DELETE], _TINY)
    after_match, after_deletion = steps[MATCH, INSERT] * run, steps[DELETE, INSERT] * run
    opening = steps[MATCH, DELETE] + after_match * steps[INSERT, DELETE]
    closing = steps[DELETE, MATCH] + after_deletion * steps[INSERT, MATCH]
    lost = opening / np.maximum(opening + closing, _TINY)
    per_residue = (1 - lost) * after_match + lost * after_deletion
    gained = np.stack([per_residue, after_match])
    variance = 2 * per_residue * run + 2 * lost * (1 - lost) / np.maximum(opening + closing, _TINY)
    return _Branches(1 - lost, gained, gained, variance / np.maximum(1 - lost + per_residue, 1) ** 2)


def _branches(indel: IndelProcess, lineages: Lineages, as_hmm: bool) -> _Branches:
    times = appended(lineages.lengths[:-1], 0).astype(precision_of(indel))
    ((kind, law),) = _laws(as_hmm, on_host(indel), times).items()
    of_law = {"poisson": _of_poisson, "events": _of_events, "transitions": _of_transitions}[kind]
    return of_law(np.asarray(law, float), times.astype(float))


def expected_size(
    indel: IndelProcess, lineages: Lineages, length: float, *, pieces: float = 1, as_hmm: bool = False
) -> tuple[Size, float]:
    """The mean size, and its rough relative error. The root's `length` residues are in `pieces` that evolve apart."""
    branches = _branches(indel, lineages, as_hmm)
    parents = lineages.parents[:-1].tolist()
    nodes = np.arange(len(parents) + 1)

    # The chance that a residue of each node is in none of the rows that are shown.
    unseen = 1.0 - unpacked(lineages.shown[None], nodes)[:, 0]
    for node, parent in enumerate(parents):
        unseen[parent] *= 1 - branches.survival[node] * (1 - unseen[node])

    lengths, noise = np.full(len(nodes), float(length)), np.zeros(len(nodes))
    columns, residues = length * (1 - unseen[-1]), length
    for node, parent in reversed(list(enumerate(parents))):
        above = np.array([lengths[parent], pieces])
        gained = above @ branches.gained[:, node]
        lengths[node] = min(lengths[parent] * branches.survival[node] + gained, _MOST_RESIDUES)
        noise[node] = noise[parent] + branches.noise[node] / above.sum()
        columns += gained * (1 - unseen[node])
        residues += above @ branches.inserted[:, node]
    return Size(columns, residues), float(np.sqrt(noise.max() + 1 / max(columns, 1)))


def least_size(
    indel: IndelProcess, lineages: Lineages, length: float, *, pieces: float = 1, as_hmm: bool = False
) -> Size:
    """A size that all but about one draw in a thousand exceed."""
    mean, error = expected_size(indel, lineages, length, pieces=pieces, as_hmm=as_hmm)
    # A size is nearly a gamma variable, whose cube root is nearly normal. This is three standard deviations down.
    share = max(1 - error - error**2 / 9, 0.1) ** 3
    return Size(share * mean.columns, share * mean.residues)
