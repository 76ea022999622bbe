"""A model's substitution processes on the host, where profiles are kept."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._errors import InputError
from jaxalign._program import Program
from jaxalign.data._sequences import Sequences, bucket, host_likelihoods
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.dp._pruning import Pruning
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models._substitution import SiteKind

Partials = Float[np.ndarray, "sites processes letters"]


@Program
def _processes(_: None, model: AnyModel, zero: Array) -> tuple[Array, list[SiteKind]]:
    return model._site_kinds(zero.dtype)


class SiteProcesses:
    """Each kind of site, such as a class or a codon position, is a mixture of one or more processes.

    Attributes:
        freqs: (processes, letters).
        weights: (processes,), the share of all sites.
        shares: (processes,), the share of the sites of its kind.
        parts: for each kind, the slice of its processes.
    """

    def __init__(self, model: AnyModel) -> None:
        zero = np.zeros((), precision_of(model))
        shares, kinds = _processes(None, on_host(model), zero)
        sizes = [len(kind.shares) for kind in kinds]
        self.parts = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes).tolist())]
        self.freqs = np.repeat([kind.freqs for kind in kinds], sizes, 0).astype(float)
        self.shares = np.concatenate([kind.shares for kind in kinds]).astype(float)
        self.weights = np.repeat(shares, sizes) * self.shares
        self._members = model.alphabet._membership
        root = np.sqrt(self.freqs)
        rates = np.concatenate([kind.generators for kind in kinds])
        if not np.isfinite(rates).all():
            raise InputError("the exchangeabilities must be symmetric, finite and not negative")
        self._values, vectors = np.linalg.eigh(root[:, :, None] * rates / root[:, None])
        self._left, self._right = vectors / root[:, :, None], vectors.swapaxes(1, 2) * root[:, None]

    def matrices(self, t: float) -> Float[np.ndarray, "processes letters letters"]:
        change = (self._left * np.expm1(self._values * t)[:, None]) @ self._right
        return (np.eye(self.freqs.shape[1]) + change).clip(1e-300)

    def mean_joint(self, t: float) -> Float[np.ndarray, "letters letters"]:
        return np.einsum("p,pa,pab->ab", self.weights, self.freqs, self.matrices(t))

    def pruning(self, tree: Tree, symbols: Int[np.ndarray, "tips sites"]) -> Pruning:
        """For a tree whose tips come first. Sites at which nothing is seen pad it to a common size."""
        sites = symbols.shape[1]
        padded = np.pad(symbols, [(0, 0), (0, bucket(sites) - sites)], constant_values=-1)
        matrices = np.stack([self.matrices(t) for t in np.append(tree.lengths[:-1].clip(SHORTEST), 0)])
        return Pruning.of(tree.parents, self.weights[:, None] * self.freqs, matrices, self._members, padded)

    def of_sequence(self, sequence: Sequences) -> Partials:
        likelihoods = host_likelihoods(sequence)
        if not likelihoods.any(1).all():
            raise InputError("a position whose weights are all 0 cannot be aligned; give some letter a weight")
        return np.repeat(likelihoods[:, None], len(self.freqs), 1)

    def above(self, partials: Partials, t: float) -> Partials:
        """At the top of a branch."""
        return (partials.swapaxes(0, 1) @ self.matrices(t).swapaxes(1, 2)).swapaxes(0, 1)

    def totals(self, partials: Partials) -> Float[np.ndarray, " sites"]:
        return np.einsum("spa,pa->s", partials, self.weights[:, None] * self.freqs)
