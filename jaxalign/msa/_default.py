"""The model and the style that measure best for a family, when the user names none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.fit._defaults import observed_frequencies, plain_model
from jaxalign.models._empirical import LG
from jaxalign.models._model import Model
from jaxalign.models._parameters import named_parameters
from jaxalign.models._structure import StructureClass, StructureModel
from jaxalign.models._structures import protein_structure
from jaxalign.models._substitution import HKY85, GammaRates
from jaxalign.msa._align import Family, align
from jaxalign.msa._kinds import Kinds

_MOST_COLUMNS = 1000
_SCALES = (0.8, 0.9, 1.0, 1.12, 1.25, 1.5)


def _log_likelihood(kinds: Kinds, tree: Tree, symbols: np.ndarray, scale: float) -> float:
    """Of the letters alone, with gaps as missing data."""
    total, pending = 0.0, {}  # type: ignore[var-annotated]
    for node, parent in enumerate(tree.parents.tolist()):
        own = (
            pending.pop(node)
            if node >= len(symbols)
            else np.where(symbols[node, :, None, None] < 0, 1, kinds.observed(symbols[node]))
        )
        sums = kinds.totals(own)
        total += np.log(sums).sum()
        message = kinds.above(own / sums[:, None, None], scale * max(tree.lengths[node], SHORTEST))
        pending[parent] = pending.get(parent, 1) * message
    return total


def rates_vary(model: Model, alignment: Alignment, tree: Tree) -> bool:
    """Whether gamma rates explain the columns better. Those with many gaps, where mistakes gather, are left out."""
    symbols = symbols_in(alignment, model.alphabet)
    symbols = symbols[:, (symbols >= 0).mean(0) > 0.7][:, :_MOST_COLUMNS]
    both = Kinds(model), Kinds(Model(model.indel, GammaRates(model.substitution, 4.0)))
    plain, varied = (max(_log_likelihood(kinds, tree, symbols, scale) for scale in _SCALES) for kinds in both)
    return varied >= plain


def align_by_default(
    sequences: Sequences, names: Sequence[str] | None = None, tree: Tree | None = None, **options: Any
) -> Family:
    """`align`, as the command line does it without flags. `options` override its choices.

    Sites start out alike, with short and long gaps and permanent insertions. If a first round shows that a protein's
    sites differ in their rates, as a structure's do, the rest use `protein_structure`.
    """
    is_protein, rounds = sequences.alphabet == PROTEIN, options.pop("rounds", 2)
    substitution = LG() if is_protein else HKY85(3.0, observed_frequencies(sequences.strings(), sequences.alphabet))
    model = StructureModel((StructureClass("all", substitution, 0.012, 0.35, long_rate=0.004, long_ext=0.88),), 1.0)
    style: dict[str, Any] = {"permanent_insertions": True, "gap_weight": 0.3}

    def aligned(**more: Any) -> Family:
        fixed = [name for name in named_parameters(model) if name != "indel_scale"]
        return align(model, sequences, names, tree, fixed=fixed, **style | options | more)

    first = aligned(rounds=1)
    if rounds > 1 and is_protein and rates_vary(plain_model(model), first.alignment, first.tree):
        model, style = protein_structure(), {"gap_weight": 0.3}
    return aligned(rounds=rounds, start=first.alignment) if rounds > 1 else first
