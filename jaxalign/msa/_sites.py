"""How the sites of an alignment differ: in their rates, and in which amino acids they prefer."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._program import Program
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._tree import Tree
from jaxalign.dp._pruning import Pruning, site_log_likelihoods
from jaxalign.models._model import AnyModel
from jaxalign.msa._processes import Spectrum

# The problem is padded to one size, and so compiled once.
MOST_ROWS = 32
_COLUMNS = 256
_RATES = np.array([0.1, 0.4, 1.0, 2.2])
_GROUPS = ("ILVM", "FYW", "AGSC", "DENSG", "KRQE", "PATS")
_PREFERENCE = 12.0  # the factor on the frequencies of a site's group
_EM_STEPS = 100


class Sites(NamedTuple):
    """Attributes:
    shape: of a gamma distribution with the variance of their rates.
    constrained: the share that prefer a group of amino acids.
    """

    shape: float
    constrained: float


@Program
def _by_process(_: None, problem: Pruning) -> Float[Array, "processes sites"]:
    def alone(root: Array, matrices: Array) -> Array:
        return site_log_likelihoods(problem._replace(root=root[None], matrices=matrices[:, None]))

    return jax.vmap(alone, (0, 1))(problem.root, problem.matrices)


def _padded(problem: Pruning) -> Pruning:
    """The nodes that are added lie above the root, on branches of length 0."""
    nodes = 2 * MOST_ROWS
    own, (tips, sites) = len(problem.parents), problem.symbols.shape
    unchanged = np.broadcast_to(np.eye(problem.root.shape[1]), (nodes - own, *problem.matrices.shape[1:]))
    return Pruning._make(
        [
            np.append(problem.parents[:-1], np.arange(own, nodes + 1)).astype(np.int32),
            np.append(problem.tips, np.full(MOST_ROWS - tips, nodes - 1)).astype(np.int32),
            problem.root,
            np.concatenate([problem.matrices, unchanged]),
            problem.table,
            np.pad(problem.symbols, [(0, MOST_ROWS - tips), (0, _COLUMNS - sites)], constant_values=-1),
            np.ones(_COLUMNS),
        ]
    )


def fit_sites(model: AnyModel, spectrum: Spectrum, tree: Tree, symbols: Int[np.ndarray, "rows columns"]) -> Sites:
    """By EM for the weights of a mixture. The columns with most residues are used, since they hold fewest mistakes."""
    symbols = symbols[:, np.argsort(-(symbols >= 0).sum(0), kind="stable")[:_COLUMNS]]
    groups = _GROUPS if model.alphabet == PROTEIN else ()
    factors = np.array([np.where(np.isin(list(model.alphabet.letters), list(group)), _PREFERENCE, 1) for group in ("", *groups)])
    spectrum = spectrum.preferring(factors)
    matrices = np.concatenate([spectrum.matrices(rate * np.append(tree.lengths[:-1] + 1e-4, 0)) for rate in _RATES], 1)
    freqs = np.tile(spectrum.freqs, (len(_RATES), 1))
    with jax.enable_x64(True):
        logs = _by_process(None, _padded(Pruning.of(tree.parents, freqs, matrices, model.alphabet._membership, symbols)))
    logs = logs[:, : symbols.shape[1]]
    likelihoods = np.exp(logs - logs.max(0))
    weights = np.full(len(logs), 1 / len(logs))
    for _ in range(_EM_STEPS):
        weights = (weights * (likelihoods @ (1 / (weights @ likelihoods))) + 1e-3) / (logs.shape[1] + 1e-3 * len(logs))
    weights = weights.reshape(len(_RATES), -1)
    mean = weights.sum(1) @ _RATES
    variance = weights.sum(1) @ (_RATES - mean) ** 2
    return Sites(float(np.clip(mean**2 / variance, 0.5, 20)), float(weights[:, 1:].sum()))
