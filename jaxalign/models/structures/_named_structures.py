"""The structure models that ship with jaxalign: two from the PRANK paper, and one for proteins."""

import json
from collections.abc import Sequence
from importlib import resources

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign._runtime._tracing import is_traced
from jaxalign.models.structures._structure import StructureClass, StructureModel
from jaxalign.models.substitution._codon import Codon
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._substitution import EQUAL, HKY85, Frequencies

BaseFrequencies = Float[ArrayLike, "4"] | Sequence[float]

_SLOW = 0.75
_FAST = (1 - 0.2 * _SLOW) / 0.8  # a fifth of the sites are slow, and the mean speed is 1
_CODING = 0.43  # at which, with omega = 0.25, silent changes keep the clock's pace


def _as_vector(freqs: BaseFrequencies) -> Frequencies:
    return jnp.asarray(freqs) if is_traced(freqs) else np.asarray(freqs)


def _noncoding(freqs: BaseFrequencies, **from_slow: float) -> list[StructureClass]:
    process = HKY85(2.0, _as_vector(freqs))
    return [
        StructureClass("fast", process, rate=1 / 20, gap_ext=0.9, speed=_FAST, to={"slow": 1 / 200}),
        StructureClass("slow", process, rate=1 / 40, gap_ext=0.5, speed=_SLOW, to={"fast": 1 / 50, **from_slow}),
    ]


def fast_slow_structure(freqs: BaseFrequencies = EQUAL) -> StructureModel:
    """FAST/SLOW: fast regions of 200 bases with gaps of 10, and slow ones of 50 bases with gaps of 2.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.

    Returns:
        A `StructureModel` with the classes fast and slow.
    """
    return StructureModel(tuple(_noncoding(freqs)))


def codon_structure(freqs: BaseFrequencies = EQUAL) -> StructureModel:
    """CODON: FAST/SLOW in stretches of 500 bases, and coding ones of 100, reached through the slow class.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.

    Returns:
        A `StructureModel` with the classes fast, slow and coding.
    """
    process = Codon(2.0, 0.25, _as_vector(freqs))
    coding = StructureClass("coding", process, rate=1 / 40, gap_ext=0.0, speed=_CODING, to={"slow": 3 / 100})
    # Entered from and left through the slow class, a stretch has 1 / p slow bases and four times as many fast ones.
    return StructureModel((*_noncoding(freqs, coding=5 / 500), coding))


def protein_structure() -> StructureModel:
    """The default for aligning proteins: buried and exposed sites, and loops with short and long gaps.

    benchmarks/train.py trained it to align, not to explain, structure-based alignments from HOMSTRAD (Mizuguchi et
    al. 1998). Its speeds and rates are relative to the time and the indel rate under a plain LG model.

    Returns:
        A `StructureModel` with the classes buried, exposed and loop.
    """
    stored = json.loads((resources.files("jaxalign.models") / "matrices" / "protein.json").read_text("ascii"))
    classes = [
        StructureClass(name, LG(np.array(fields.pop("freqs"))), **fields) for name, fields in stored["classes"].items()
    ]
    return StructureModel(tuple(classes), 1.0, "free", stored["overhang"])
