"""The names of `jaxalign` itself, which it imports on first use."""

from jaxalign import dp, fit, io, msa, nn, phylo, plot, sim
from jaxalign._runtime._errors import ClusterError, InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet
from jaxalign.data._scores import Scores, compare
from jaxalign.data._sequences import Sequences, encode
from jaxalign.data._tree import Tree
from jaxalign.models._model import Model
from jaxalign.models._parameters import parameter
from jaxalign.models._unconstrain import unconstrain
from jaxalign.models.indel._chops import ChopTable
from jaxalign.models.indel._general import GeneralIndel
from jaxalign.models.indel._geometric import H20, CumulativeIndel
from jaxalign.models.indel._indel import IndelModel
from jaxalign.models.indel._lengths import Geometric, LengthTable, NegativeBinomial, Zipf
from jaxalign.models.indel._long_indel import LongIndel
from jaxalign.models.indel._pip import PIP
from jaxalign.models.indel._symmetric import RS07, Prank
from jaxalign.models.indel._tkf import TKF91, TKF92
from jaxalign.models.structures._named_structures import codon_structure, fast_slow_structure, protein_structure
from jaxalign.models.structures._structure import StructureClass, StructureModel
from jaxalign.models.substitution._codon import Codon
from jaxalign.models.substitution._empirical import JTT, LG, WAG, Empirical, QPfam
from jaxalign.models.substitution._gy94 import GY94
from jaxalign.models.substitution._mixtures import GammaRates, InvariantSites, Mixture
from jaxalign.models.substitution._published_mixtures import LG4X, LGC10, LGC20, LGC60
from jaxalign.models.substitution._substitution import F81, GTR, HKY85, JC69, K80, SubstitutionModel
from jaxalign.pairwise._align import align, sample_alignments
from jaxalign.pairwise._banding import find_band
from jaxalign.pairwise._classes import annotate, class_posteriors
from jaxalign.pairwise._stream import stream_log_likelihood
from jaxalign.pairwise._verbs import (
    Counts,
    alignment_log_likelihood,
    expected_counts,
    log_likelihood,
    match_posteriors,
    segment_posteriors,
)

__all__ = [
    "DNA",
    "F81",
    "GTR",
    "GY94",
    "H20",
    "HKY85",
    "JC69",
    "JTT",
    "K80",
    "LG",
    "LG4X",
    "LGC10",
    "LGC20",
    "LGC60",
    "PIP",
    "PROTEIN",
    "RS07",
    "TKF91",
    "TKF92",
    "WAG",
    "Alignment",
    "Alphabet",
    "ChopTable",
    "ClusterError",
    "Codon",
    "Counts",
    "CumulativeIndel",
    "Empirical",
    "GammaRates",
    "GeneralIndel",
    "Geometric",
    "IndelModel",
    "InputError",
    "InvariantSites",
    "LengthTable",
    "LongIndel",
    "Mixture",
    "Model",
    "NegativeBinomial",
    "Prank",
    "QPfam",
    "Scores",
    "Sequences",
    "StructureClass",
    "StructureModel",
    "SubstitutionModel",
    "Tree",
    "Zipf",
    "align",
    "alignment_log_likelihood",
    "annotate",
    "class_posteriors",
    "codon_structure",
    "compare",
    "dp",
    "encode",
    "expected_counts",
    "fast_slow_structure",
    "find_band",
    "fit",
    "io",
    "log_likelihood",
    "match_posteriors",
    "msa",
    "nn",
    "parameter",
    "phylo",
    "plot",
    "protein_structure",
    "sample_alignments",
    "segment_posteriors",
    "sim",
    "stream_log_likelihood",
    "unconstrain",
]
