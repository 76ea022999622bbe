"""A model's substitution processes on the host, where profiles are kept."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences, bucket, host_likelihoods
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.dp.pruning._pruning import Pruning
from jaxalign.dp.pruning._pruning_step import as_odds, carried_up
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models.substitution._site_kind import SiteKind

Partials = Float[np.ndarray, "sites processes letters"]


@Program
def _processes(_: None, model: AnyModel, zero: Array) -> tuple[Array, list[SiteKind]]:
    return model._site_kinds(zero.dtype)


class Spectrum:
    """Reversible processes by their eigenvalues, which give a branch's matrices in one product.

    `expm_at_times` has derivatives, but must be compiled, and in NumPy its steps would slow every merge.
    """

    def __init__(
        self, freqs: Float[np.ndarray, "processes letters"], rates: Float[np.ndarray, "processes letters letters"]
    ) -> None:
        self.freqs = freqs
        self._rates = rates
        root = np.sqrt(freqs)
        self._values, vectors = np.linalg.eigh(root[:, :, None] * rates / root[:, None])
        self._left = vectors / root[:, :, None]
        self._right = vectors.swapaxes(1, 2) * root[:, None]

    def matrices(
        self, times: Float[np.ndarray, "*times"] | float
    ) -> Float[np.ndarray, "*times processes letters letters"]:
        change = (self._left * np.expm1(np.multiply.outer(times, self._values))[..., None, :]) @ self._right
        return (np.eye(self.freqs.shape[1]) + change).clip(1e-300)

    def preferring(self, factors: Float[np.ndarray, "count letters"]) -> "Spectrum":
        """The first process, with its frequencies times each row of factors, and at a rate of 1."""
        freqs = self.freqs[0] * factors / (factors @ self.freqs[0])[:, None]
        flow = self._rates[0].clip(0)[None] * factors[:, None]
        rates = flow - flow.sum(2)[:, :, None] * np.eye(freqs.shape[1])
        return Spectrum(freqs, rates / (freqs * flow.sum(2)).sum(1)[:, None, None])


class SiteProcesses:
    """Each kind of site, such as a class or a codon position, is a mixture of one or more processes.

    Attributes:
        freqs: (processes, letters).
        weights: (processes,), the share of all sites.
        shares: (processes,), the share of the sites of its kind.
        root: (processes, letters), the joint probability of each process and each letter.
        parts: for each kind, the slice of its processes.
    """

    def __init__(self, model: AnyModel) -> None:
        zero = np.zeros((), precision_of(model))
        shares, kinds = _processes(None, on_host(model), zero)
        kinds = [kind.by_process() for kind in kinds]
        sizes = [len(kind.shares) for kind in kinds]
        self.parts = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes).tolist())]
        self.freqs = np.concatenate([kind.freqs for kind in kinds]).astype(float)
        self.shares = np.concatenate([kind.shares[:, 0] for kind in kinds]).astype(float)
        self.weights = np.repeat(shares, sizes) * self.shares
        self.root = self.weights[:, None] * self.freqs
        self._members = model.alphabet._membership
        rates = np.concatenate([kind.rates[:, :, None] * kind.generators for kind in kinds])
        if not np.isfinite(rates).all():
            raise InputError("the exchangeabilities must be symmetric, finite and not negative")
        self.spectrum = Spectrum(self.freqs, rates)

    def mean_joint(self, t: float) -> Float[np.ndarray, "letters letters"]:
        return np.einsum("pa,pab->ab", self.root, self.spectrum.matrices(t))

    def pruning(self, tree: Tree, symbols: Int[np.ndarray, "tips sites"]) -> Pruning:
        """For a tree whose tips come first. Sites at which nothing is seen pad it to a common size."""
        sites = symbols.shape[1]
        padded = np.pad(symbols, [(0, 0), (0, bucket(sites) - sites)], constant_values=-1)
        matrices = self.spectrum.matrices(appended(tree.lengths[:-1].clip(SHORTEST), 0))
        return Pruning.of(tree.parents, self.root, matrices, self._members, padded)

    def of_sequence(self, sequence: Sequences) -> Partials:
        likelihoods = host_likelihoods(sequence)
        if not likelihoods.any(1).all():
            raise InputError("a position whose weights are all 0 cannot be aligned; give some letter a weight")
        return np.repeat(likelihoods[:, None], len(self.freqs), 1)

    def above(self, partials: Partials, t: float) -> Partials:
        """At the top of a branch."""
        return carried_up(self.spectrum.matrices(t), partials)

    def as_odds(self, partials: Partials) -> Partials:
        return as_odds(self.root, partials)
