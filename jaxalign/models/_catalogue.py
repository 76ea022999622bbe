"""The models that ship with jaxalign, by name. The command line, stored files and the contract tests all read it.

Each entry is a module of this package and a name in it. They are loaded on first use, so that `--help` needs no JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxalign.models._indel import IndelProcess
    from jaxalign.models._lengths import LengthLaw
    from jaxalign.models._model import AnyModel
    from jaxalign.models._substitution import SubstitutionModel

INDEL_MODELS = {
    "cumulative": "_geometric.CumulativeIndel",
    "h20": "_geometric.H20",
    "tkf91": "_tkf.TKF91",
    "tkf92": "_tkf.TKF92",
    "rs07": "_symmetric.RS07",
    "prank": "_symmetric.Prank",
    "long-indel": "_long_indel.LongIndel",
    "pip": "_pip.PIP",
    "general": "_general.GeneralIndel",
}

SUBSTITUTION_MODELS = {
    "jc69": "_substitution.JC69",
    "k80": "_substitution.K80",
    "f81": "_substitution.F81",
    "hky85": "_substitution.HKY85",
    "gtr": "_substitution.GTR",
    "codon": "_codon.Codon",
    "jtt": "_empirical.JTT",
    "lg": "_empirical.LG",
    "wag": "_empirical.WAG",
}

LENGTH_LAWS = {
    "zipf": "_lengths.Zipf",
    "geometric": "_lengths.Geometric",
    "negative-binomial": "_lengths.NegativeBinomial",
}

STRUCTURES = {
    "fast-slow": "_named_structures.fast_slow_structure",
    "codon": "_named_structures.codon_structure",
    "protein": "_named_structures.protein_structure",
}

# Those that are made from files or from other parts.
_UNNAMED = (
    "_model.Model",
    "_empirical.Empirical",
    "_substitution.GammaRates",
    "_substitution.InvariantSites",
    "_whole_codons.WholeCodons",
    "_lengths.LengthTable",
    "_chops.ChopTable",
    "_structure.StructureModel",
    "_structure.StructureClass",
)


def _loaded(entry: str) -> type[Any]:
    module, name = entry.rsplit(".", 1)
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def named_indel(name: str) -> "IndelProcess":
    return _loaded(INDEL_MODELS[name])._typical()


def named_substitution(name: str) -> "SubstitutionModel":
    return _loaded(SUBSTITUTION_MODELS[name])._typical()


def named_length_law(name: str) -> "LengthLaw":
    return _loaded(LENGTH_LAWS[name])._typical()


def named_structure(name: str) -> "AnyModel":
    return _loaded(STRUCTURES[name])()


def stored_types() -> dict[str, type]:
    """The classes that a stored model may name."""
    entries = (*_UNNAMED, *INDEL_MODELS.values(), *SUBSTITUTION_MODELS.values(), *LENGTH_LAWS.values())
    return {kind.__name__: kind for kind in map(_loaded, entries)}
