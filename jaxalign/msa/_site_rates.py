"""Whether the sites of an alignment differ in their rates."""

import numpy as np
from jaxtyping import Array, Float

from jaxalign._program import Program
from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._tree import Tree
from jaxalign.dp._pruning import Pruning, log_likelihood
from jaxalign.models._model import Model
from jaxalign.models._substitution import GammaRates
from jaxalign.msa._processes import SiteProcesses

_MOST_COLUMNS = 1000
_SCALES = (0.8, 0.9, 1.0, 1.12, 1.25, 1.5)


@Program
def _pruned(_: None, problem: Pruning) -> Float[Array, ""]:
    return log_likelihood(problem)


def _log_likelihood(processes: SiteProcesses, tree: Tree, symbols: np.ndarray, scale: float) -> float:
    """Of the letters alone, with gaps as missing data."""
    return float(_pruned(None, processes.pruning(Tree(tree.parents, scale * tree.lengths, tree.names), symbols)))


def rates_vary(model: Model, alignment: Alignment, tree: Tree) -> bool:
    """Whether gamma rates explain the columns better. Those with many gaps, where mistakes gather, are left out."""
    symbols = symbols_in(alignment, model.alphabet)
    symbols = symbols[:, (symbols >= 0).mean(0) > 0.7][:, :_MOST_COLUMNS]
    both = SiteProcesses(model), SiteProcesses(Model(model.indel, GammaRates(model.substitution, 4.0)))
    plain, varied = (max(_log_likelihood(processes, tree, symbols, scale) for scale in _SCALES) for processes in both)
    return varied >= plain
