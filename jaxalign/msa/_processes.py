"""A model's substitution processes on the host, where profiles are kept."""

import numpy as np
from jaxtyping import Array, Float

from jaxalign._errors import InputError
from jaxalign._program import Program
from jaxalign.data._sequences import Sequences, host_likelihoods
from jaxalign.models._model import AnyModel, SiteKind
from jaxalign.models._precision import on_host, precision_of

Partials = Float[np.ndarray, "sites processes letters"]


@Program
def _processes(_: None, model: AnyModel, zero: Array) -> tuple[Array, list[SiteKind]]:
    return model._site_kinds(zero.dtype)


class SiteProcesses:
    """Each kind of site, such as a class or a codon position, is an even mixture of one or more processes.

    Attributes:
        freqs: (processes, letters).
        weights: (processes,), the share of all sites.
        parts: for each kind, the slice of its processes.
    """

    def __init__(self, model: AnyModel) -> None:
        zero = np.zeros((), precision_of(model))
        shares, kinds = _processes(None, on_host(model), zero)
        sizes = [len(rates) for _, rates in kinds]
        self.parts = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes).tolist())]
        self.freqs = np.repeat([freqs for freqs, _ in kinds], sizes, 0).astype(float)
        self.weights = np.repeat(shares / sizes, sizes)
        self._members, root = model.alphabet._membership, np.sqrt(self.freqs)
        rates = np.concatenate([rates for _, rates in kinds])
        if not np.isfinite(rates).all():
            raise InputError("the exchangeabilities must be symmetric, finite and not negative")
        self._values, vectors = np.linalg.eigh(root[:, :, None] * rates / root[:, None])
        self._left, self._right = vectors / root[:, :, None], vectors.swapaxes(1, 2) * root[:, None]

    def matrices(self, t: float) -> Float[np.ndarray, "processes letters letters"]:
        change = (self._left * np.expm1(self._values * t)[:, None]) @ self._right
        return (np.eye(self.freqs.shape[1]) + change).clip(1e-300)

    def mean_joint(self, t: float) -> Float[np.ndarray, "letters letters"]:
        return np.einsum("p,pa,pab->ab", self.weights, self.freqs, self.matrices(t))

    def observed(self, symbols: np.ndarray) -> Partials:
        return np.repeat(self._members[symbols][:, None].astype(float), len(self.freqs), 1)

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
