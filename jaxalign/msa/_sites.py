"""How the sites of an alignment differ: in their rates, and in which amino acids they prefer."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.dp._pruning import Pruning, site_log_likelihoods
from jaxalign.models._family_pairs import site_preferences
from jaxalign.models._model import AnyModel
from jaxalign.msa._guide import DistanceTable, guide_tree
from jaxalign.msa._processes import SiteProcesses

# The problem is padded to one size, and so compiled once.
MOST_ROWS = 32
_COLUMNS = 256
RATES = np.array([0.1, 0.4, 1.0, 2.2])
_EM_STEPS = 40
_TELLING = 3.0  # nats, that a mixture of rates must gain over one


class Sites(NamedTuple):
    """Attributes:
    shape: of a gamma distribution with the variance of their rates.
    preference: by how many nats the columns are likelier if sites prefer some amino acids, as in real proteins.
    """

    shape: float
    preference: float


@Program
def _by_process(_: None, problem: Pruning) -> Float[Array, "processes sites"]:
    def alone(root: Array, matrices: Array) -> Array:
        return site_log_likelihoods(problem._replace(root=root[None], matrices=matrices[:, None]))

    return jax.vmap(alone, (0, 1))(problem.root, problem.matrices)


def padded(problem: Pruning) -> Pruning:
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


def best_part(symbols: Int[np.ndarray, "rows columns"]) -> Int[np.ndarray, "some_rows some_columns"]:
    """The columns with most residues hold the fewest mistakes."""
    symbols = symbols[np.linspace(0, len(symbols) - 1, min(len(symbols), MOST_ROWS)).astype(int)]
    return symbols[:, np.argsort(-(symbols >= 0).sum(0), kind="stable")[:_COLUMNS]]


def _mixed(logs: Float[np.ndarray, "rates sites"]) -> tuple[Float[np.ndarray, " rates"], float]:
    """The weights of the rates, by EM, and the log-likelihood."""
    likelihoods = np.exp(logs - logs.max(0))
    weights = np.full(len(logs), 1 / len(logs))
    for _ in range(_EM_STEPS):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + 1e-3
        weights /= weights.sum()
    return weights, float((np.log(weights @ likelihoods) + logs.max(0)).sum())


def fit_sites(model: AnyModel, table: DistanceTable, symbols: Int[np.ndarray, "rows columns"]) -> Sites:
    """For a model with one process."""
    symbols = best_part(symbols)
    tree, _ = guide_tree(table, symbols, None)
    shares, factors = site_preferences(model.alphabet, getattr(model._stand_in().substitution, "code", 1))
    spectrum = SiteProcesses(model).spectrum.preferring(np.vstack([np.ones(factors.shape[1]), factors]))
    matrices = np.concatenate([spectrum.matrices(rate * np.append(tree.lengths[:-1] + 1e-4, 0)) for rate in RATES], 1)
    freqs = np.tile(spectrum.freqs, (len(RATES), 1))
    with jax.enable_x64(True):
        logs = _by_process(None, padded(Pruning.of(tree.parents, freqs, matrices, model.alphabet._membership, symbols)))
    logs = logs[:, : symbols.shape[1]].reshape(len(RATES), -1, symbols.shape[1])
    weights, plain = _mixed(logs[:, 0])
    mean = weights @ RATES
    shape = float(np.clip(mean**2 / (weights @ (RATES - mean) ** 2), 0.5, 20))
    if plain < logs[:, 0].sum(1).max() + _TELLING:
        shape = 20.0
    if not len(shares):
        return Sites(shape, -np.inf)
    return Sites(shape, _mixed(np.logaddexp.reduce(logs[:, 1:] + np.log(shares)[None, :, None], 1))[1] - plain)
