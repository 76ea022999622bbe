"""The models that ship with jaxalign, by name, with values from which a fit can start."""

from collections.abc import Callable

from jaxalign.models._chops import ChopTable, LongIndel
from jaxalign.models._codon import Codon
from jaxalign.models._empirical import JTT, LG, WAG, Empirical
from jaxalign.models._geometric import H20, CumulativeIndel
from jaxalign.models._indel import IndelProcess
from jaxalign.models._lengths import Geometric, LengthLaw, LengthTable, NegativeBinomial, Zipf
from jaxalign.models._model import Model
from jaxalign.models._processes import PIP, GeneralIndel
from jaxalign.models._structure import StructureClass, StructureModel
from jaxalign.models._structures import codon_structure, fast_slow_structure, protein_structure
from jaxalign.models._substitution import F81, GTR, HKY85, JC69, K80, GammaRates, SubstitutionModel
from jaxalign.models._symmetric import RS07, Prank
from jaxalign.models._tkf import TKF91, TKF92

LENGTH_LAWS: dict[str, LengthLaw] = {
    "zipf": Zipf(1.7),
    "geometric": Geometric(0.7),
    "negative-binomial": NegativeBinomial(0.5, 2.0),
}

INDEL_MODELS: dict[str, IndelProcess] = {
    "cumulative": CumulativeIndel(0.05, 0.05, 0.7, 0.7),
    "h20": H20(0.05, 0.05, 0.7, 0.7),
    "tkf91": TKF91(0.1, 0.1),
    "tkf92": TKF92(0.1, 0.1, 0.7),
    "rs07": RS07(0.05, 0.7),
    "prank": Prank(0.05, 0.7, 0.3),
    "long-indel": LongIndel(0.08, 0.6),
    "pip": PIP(30.0, 0.1),
    "general": GeneralIndel(0.05, 0.05, LENGTH_LAWS["zipf"]),
}

SUBSTITUTION_MODELS: dict[str, type[SubstitutionModel]] = {
    kind.__name__.lower(): kind for kind in (JC69, K80, F81, HKY85, GTR, Codon, JTT, LG, WAG)
}

STRUCTURES: dict[str, Callable[[], StructureModel]] = {
    "fast-slow": fast_slow_structure,
    "codon": codon_structure,
    "protein": protein_structure,
}

# The classes that a stored model may name.
PARTS: tuple[type, ...] = (
    Model,
    Empirical,
    GammaRates,
    LengthTable,
    ChopTable,
    StructureModel,
    StructureClass,
    *SUBSTITUTION_MODELS.values(),
)
PARTS += tuple(map(type, (INDEL_MODELS | LENGTH_LAWS).values()))
