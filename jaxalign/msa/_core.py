"""The default's alignment of up to a hundred whole sequences.

The pairs' evidence gives a first alignment, to which a tree and a model are fitted. As far as that model describes the
sites, phylogeny-aware merging under it is the better guide. Sites that prefer some amino acids, as a structure's do,
are outside it. The larger their share, the more the pairs' evidence weighs in each merge.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._alignment import from_present
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.fit import Fit
from jaxalign.fit._choice import observed_frequencies
from jaxalign.models._family_pairs import family_pairs_model
from jaxalign.models._model import AnyModel, Model
from jaxalign.models._structure import StructureClass, StructureModel
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._substitution import HKY85, GammaRates, SubstitutionModel
from jaxalign.models.substitution._whole_codons import CODONS, WholeCodons
from jaxalign.msa._columns import Columns, present_of
from jaxalign.msa._confidence import calibrated, features_of, from_merges
from jaxalign.msa._consistency import Consistency
from jaxalign.msa._evidence import Compared, PairEvidence
from jaxalign.msa._evidence_merger import EvidenceMerger
from jaxalign.msa._guide import DistanceTable, guide_tree
from jaxalign.msa._joining import nearest_linkage
from jaxalign.msa._merger import Constraints, Style
from jaxalign.msa._progressive import merge_along, places_of
from jaxalign.msa._sites import Sites, fit_sites

_TREE_GAP_WEIGHT = 0.3
_OVERHANG = 0.01  # the weight of a missing end
_MOST_VARIED = 3.0  # a gamma shape, above which all sites get one rate
# As the sites' preference rises between these nats, the pairs' evidence rises between these shares.
_PREFERENCES = (-13.0, -7.0)
_SHARES = (0.25, 1.0)


def tree_model(substitution: SubstitutionModel, indel_scale: float = 1.0) -> StructureModel:
    """With short and long gaps, and free ends."""
    gaps = StructureClass("all", substitution, 0.012, 0.35, long_rate=0.004, long_ext=0.88)
    return StructureModel((gaps,), indel_scale, "free", _OVERHANG)


def plain_substitution(sequences: Sequences, genetic_code: int) -> SubstitutionModel:
    if sequences.alphabet == PROTEIN:
        return LG()
    freqs = observed_frequencies(sequences[:: len(sequences.lengths) // 200 + 1].strings(), sequences.alphabet)
    return WholeCodons(freqs=freqs, code=genetic_code) if sequences.alphabet == CODONS else HKY85(3.0, freqs)


def pair_model(substitution: SubstitutionModel) -> AnyModel:
    """For the first comparisons, before anything is fitted."""
    if substitution.alphabet == PROTEIN:
        return family_pairs_model()
    return tree_model(substitution, 3.0 if substitution.alphabet == DNA else 1.0)


class Wishes(NamedTuple):
    """What the user has asked for.

    Attributes:
        style: the fields of `Style` that were given.
        tree: binary, with the core's tips first. Any lengths that it lacks are estimated.
        start: an alignment that takes the place of the first.
    """

    rounds: int
    style: dict[str, Any]
    constraints: Constraints
    tree: Tree | None = None
    start: Columns | None = None


class Core(NamedTuple):
    columns: Columns
    confidence: Float[np.ndarray, " residues"]
    tree: Tree
    model: AnyModel
    fit: Fit | None
    evidence_share: float

    @property
    def placing_model(self) -> AnyModel | None:
        """The fitted model, if it describes the sites."""
        return self.model if self.evidence_share < 0.5 and (self.fit or self.model.alphabet == PROTEIN) else None


def _evidence_share(sites: Sites, style: dict[str, Any]) -> float:
    """Options that only merging on the tree has would do nothing without it."""
    share = float(np.interp(sites.preference, _PREFERENCES, _SHARES))
    return min(share, 0.5) if style.keys() - {"gap_weight"} else share


def given_core(substitution: SubstitutionModel, table: DistanceTable, symbols: Int[np.ndarray, "rows columns"]) -> Core:
    """For rows that are aligned already. It holds neither their columns nor any confidence."""
    model = tree_model(substitution)
    share = _evidence_share(fit_sites(model, table, symbols), {}) if len(symbols) > 1 else 1.0
    return Core(np.zeros(0, int), np.zeros(0), guide_tree(table, symbols, None)[0], model, None, share)


def align_core(substitution: SubstitutionModel, evidence: PairEvidence, compared: Compared, wishes: Wishes) -> Core:
    """For two sequences or more, none of them empty."""
    consistency = Consistency(evidence, compared.matches, compared.mask(len(evidence.lengths)), compared.hubs)
    # Where gaps earn more than they do by default, a pair of residues must be surer to be matched.
    gap_weight = float(wishes.style.get("gap_weight", 0))
    threshold = gap_weight / (1 + 2 * gap_weight)
    first = nearest_linkage(consistency.unlikeness())
    columns = wishes.start
    if columns is None:
        columns = consistency.progressive(wishes.tree or first, threshold)
    sites = fit_sites(tree_model(substitution), evidence.table, evidence.as_rows(columns))
    share = _evidence_share(sites, wishes.style)
    if sites.shape < _MOST_VARIED and share < 1:
        substitution = GammaRates(substitution, sites.shape, categories=3)
    model: AnyModel = tree_model(substitution)
    table = DistanceTable(Model(RS07(0.01, 0.5), substitution))
    style = dataclasses.replace(
        Style(permanent_insertions=share < 0.5, gap_weight=_TREE_GAP_WEIGHT * (1 - share)), **wishes.style
    )
    found, on_tree = None, None
    constraints = wishes.constraints._replace(fixed=model._held(aligning=True))
    for _ in range(max(wishes.rounds - 1, 1)):
        tree, distances = guide_tree(table, evidence.as_rows(columns), wishes.tree)
        if wishes.rounds == 1 and wishes.start is None and not wishes.style:
            break
        alignment = from_present(
            evidence.sequences.strings(), present_of(columns, evidence.lengths), width=model.alphabet._width
        )
        found = EvidenceMerger(model, evidence, style, consistency, share).refit(
            alignment, tree, distances, constraints
        )
        model = found.model
        if share == 1:
            columns = consistency.refined(columns, first, threshold)
            continue
        merges = merge_along(EvidenceMerger(model, evidence, style, consistency, share), tree)
        columns = np.concatenate(places_of(tree, merges)[: len(evidence.lengths)])
        on_tree = from_merges(tree, merges)
    overall = consistency.support(columns) if on_tree is None else on_tree
    features = features_of(columns, len(evidence.lengths), consistency.direct_support(columns), overall)
    return Core(columns, calibrated(features, "pairs" if on_tree is None else "tree"), tree, model, found, share)
