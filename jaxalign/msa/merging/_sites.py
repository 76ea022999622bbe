"""How the sites of an alignment differ: in their rates, and in which amino acids they prefer."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.data._arrays import appended
from jaxalign.dp.pruning._pruning import Pruning, site_log_likelihoods
from jaxalign.models._model import AnyModel
from jaxalign.models.structures._family_pairs import site_preferences
from jaxalign.msa._processes import SiteProcesses
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree

BySite = Float[np.ndarray, " sites"]


SITE_ROWS = 32  # The sites are judged from this many rows
_SITE_COLUMNS = 256  # and columns, so that one compiled program serves every family.
RATES = np.array([0.1, 0.4, 1.0, 2.2])  # The rates whose mixture is fitted,
_SITE_EM_STEPS = 40  # by this many steps of EM.
_NEUTRAL_SITES = 50  # So many sites of no preference join the mean, which steadies that of a short family.
# Foldedness rises from 0 to 1 as a site's mean gain from preferring amino acids rises between these nats.
_PREFERENCES = (-0.0425, -0.023)


class Sites(NamedTuple):
    """What an alignment's sites are like.

    Attributes:
        shape: of a gamma distribution with the variance of their rates.
        foldedness: from 0 to 1, how plainly the sites prefer some amino acids, as those of a folded protein do.
    """

    shape: float
    foldedness: float


@Program
def _by_process(_: None, problem: Pruning) -> Float[Array, "processes sites"]:
    def alone(root: Array, matrices: Array) -> Array:
        return site_log_likelihoods(problem._replace(root=root[None], matrices=matrices[:, None]))

    return jax.vmap(alone, (0, 1))(problem.root, problem.matrices)


def padded(problem: Pruning) -> Pruning:
    """The nodes that are added lie above the root, on branches of length 0."""
    nodes = 2 * SITE_ROWS
    own, (tips, sites) = len(problem.parents), problem.symbols.shape
    unchanged = np.broadcast_to(np.eye(problem.root.shape[1]), (nodes - own, *problem.matrices.shape[1:]))
    return Pruning._make(
        [
            appended(problem.parents[:-1], np.arange(own, nodes + 1)).astype(np.int32),
            appended(problem.tips, np.full(SITE_ROWS - tips, nodes - 1)).astype(np.int32),
            problem.root,
            np.concatenate([problem.matrices, unchanged]),
            problem.table,
            np.pad(problem.symbols, [(0, SITE_ROWS - tips), (0, _SITE_COLUMNS - sites)], constant_values=-1),
            np.ones(_SITE_COLUMNS),
        ]
    )


def best_part(symbols: Int[np.ndarray, "rows columns"]) -> Int[np.ndarray, "some_rows some_columns"]:
    """The columns with most residues hold the fewest mistakes."""
    symbols = symbols[np.linspace(0, len(symbols) - 1, min(len(symbols), SITE_ROWS)).astype(int)]
    return symbols[:, np.argsort(-(symbols >= 0).sum(0), kind="stable")[:_SITE_COLUMNS]]


def _mixed(logs: Float[np.ndarray, "rates sites"]) -> tuple[Float[np.ndarray, " rates"], BySite]:
    """The weights of the rates, by EM, and each site's log-likelihood under them."""
    likelihoods = np.exp(logs - logs.max(0))
    weights = np.full(len(logs), 1 / len(logs))
    for _ in range(_SITE_EM_STEPS):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + 1e-3
        weights /= weights.sum()
    return weights, np.log(weights @ likelihoods) + logs.max(0)


def fit_sites(model: AnyModel, table: DistanceTable, symbols: Int[np.ndarray, "rows columns"]) -> Sites:
    """For a model with one process."""
    symbols = best_part(symbols)
    tree, _ = guide_tree(table, symbols, None)
    shares, factors = site_preferences(model.alphabet, getattr(model._stand_in().substitution, "code", 1))
    spectrum = SiteProcesses(model).spectrum.preferring(np.vstack([np.ones(factors.shape[1]), factors]))
    matrices = np.concatenate([spectrum.matrices(rate * appended(tree.lengths[:-1] + 1e-4, 0)) for rate in RATES], 1)
    freqs = np.tile(spectrum.freqs, (len(RATES), 1))
    with jax.enable_x64(True):
        logs = _by_process(None, padded(Pruning.of(tree.parents, freqs, matrices, model.alphabet._membership, symbols)))
    logs = logs[:, : symbols.shape[1]].reshape(len(RATES), -1, symbols.shape[1])
    weights, plain = _mixed(logs[:, 0])
    mean = weights @ RATES
    shape = float(mean**2 / (weights @ (RATES - mean) ** 2))
    if not len(shares):
        return Sites(shape, 0)
    _, preferring = _mixed(np.logaddexp.reduce(logs[:, 1:] + np.log(shares)[None, :, None], 1))
    return Sites(
        shape, float(np.interp(np.sum(preferring - plain) / (len(plain) + _NEUTRAL_SITES), _PREFERENCES, (0, 1)))
    )
