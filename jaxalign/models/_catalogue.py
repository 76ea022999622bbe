"""The models that ship with jaxalign, by name. The command line, stored files and the contract tests all read it.

Each entry is a module of this package and a name in it. They are loaded on first use, so that `--help` needs no JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxalign.models._model import AnyModel
    from jaxalign.models.indel._indel import IndelProcess
    from jaxalign.models.indel._lengths import LengthLaw
    from jaxalign.models.substitution._substitution import SubstitutionModel

INDEL_MODELS = {
    "cumulative": "indel._geometric.CumulativeIndel",
    "h20": "indel._geometric.H20",
    "tkf91": "indel._tkf.TKF91",
    "tkf92": "indel._tkf.TKF92",
    "rs07": "indel._symmetric.RS07",
    "prank": "indel._symmetric.Prank",
    "long-indel": "indel._long_indel.LongIndel",
    "pip": "indel._pip.PIP",
    "general": "indel._general.GeneralIndel",
}

SUBSTITUTION_MODELS = {
    "jc69": "substitution._substitution.JC69",
    "k80": "substitution._substitution.K80",
    "f81": "substitution._substitution.F81",
    "hky85": "substitution._substitution.HKY85",
    "gtr": "substitution._substitution.GTR",
    "codon": "substitution._codon.Codon",
    "gy94": "substitution._gy94.GY94",
    "jtt": "substitution._empirical.JTT",
    "lg": "substitution._empirical.LG",
    "wag": "substitution._empirical.WAG",
    "q.pfam": "substitution._empirical.QPfam",
    "lg4x": "substitution._published_mixtures.LG4X",
    "lg+c10": "substitution._published_mixtures.LGC10",
    "lg+c20": "substitution._published_mixtures.LGC20",
    "lg+c60": "substitution._published_mixtures.LGC60",
}

LENGTH_LAWS = {
    "zipf": "indel._lengths.Zipf",
    "geometric": "indel._lengths.Geometric",
    "negative-binomial": "indel._lengths.NegativeBinomial",
}

STRUCTURES = {
    "fast-slow": "structures._named_structures.fast_slow_structure",
    "codon": "structures._named_structures.codon_structure",
    "protein": "structures._named_structures.protein_structure",
}

# Those that are made from files or from other parts.
_UNNAMED = (
    "_model.Model",
    "substitution._empirical.Empirical",
    "substitution._gy94.OmegaClasses",
    "substitution._mixtures.GammaRates",
    "substitution._mixtures.InvariantSites",
    "substitution._mixtures.Mixture",
    "substitution._whole_codons.WholeCodons",
    "indel._lengths.LengthTable",
    "indel._chops.ChopTable",
    "structures._structure.StructureModel",
    "structures._structure.StructureClass",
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
