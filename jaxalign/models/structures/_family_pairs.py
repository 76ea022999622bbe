"""What the default knows of real protein families: a model for their pairs, and what their sites prefer."""

import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign.data._alphabet import PROTEIN, Alphabet
from jaxalign.models._parameters import parameter
from jaxalign.models.structures._structure import StructureClass, StructureModel
from jaxalign.models.substitution._substitution import Frequencies, SubstitutionModel
from jaxalign.models.substitution._whole_codons import CODONS, amino_acid_of_codon

_LOWER = np.tril_indices(20, -1)
_PLACES = np.zeros((20, 20), int)
_PLACES[_LOWER] = _PLACES[_LOWER[::-1]] = np.arange(190)


@final
class TrainedExchanges(SubstitutionModel):
    """`rates` are the lower triangle of the exchangeabilities, row by row."""

    rates: Float[np.ndarray, "190"] = parameter("ratios")
    freqs: Frequencies = parameter("frequencies")

    alphabet = PROTEIN

    def exchangeabilities(self) -> Float[ArrayLike, "20 20"]:
        return jnp.asarray(self.rates)[_PLACES]


def from_numbers(stored: Mapping[str, Any]) -> StructureModel:
    classes = []
    for name, fields in stored["classes"].items():
        substitution = TrainedExchanges(stored["rates"], fields["freqs"])
        classes.append(StructureClass(name, substitution, **{k: v for k, v in fields.items() if k != "freqs"}))
    return StructureModel(tuple(classes), 1.0, "free", stored["overhang"])


def _stored(name: str) -> dict[str, Any]:
    """Its lists become NumPy's arrays, which a model takes at no cost."""
    text = (resources.files("jaxalign.models") / "matrices" / f"{name}.json").read_text("ascii")
    return json.loads(text, object_hook=lambda d: {k: np.array(v) if isinstance(v, list) else v for k, v in d.items()})


@functools.cache
def family_pairs_model() -> StructureModel:
    """From benchmarks/train_family.py."""
    return from_numbers(_stored("family"))


def site_preferences(
    alphabet: Alphabet, genetic_code: int
) -> tuple[Float[np.ndarray, " classes"], Float[np.ndarray, "classes letters"]]:
    """The share of each class of site, and its factors on the frequencies. From benchmarks/train_sites.py."""
    if alphabet not in (PROTEIN, CODONS):
        return np.zeros(0), np.zeros((0, len(alphabet.letters)))
    stored = _stored("sites")
    factors = np.array(stored["factors"])
    if alphabet == CODONS:
        factors = np.pad(factors, [(0, 0), (0, 1)], constant_values=1)[:, amino_acid_of_codon(genetic_code)]
    return np.array(stored["shares"]), factors


def confidence_weights() -> dict[str, Float[np.ndarray, " features"]]:
    """From benchmarks/train_confidence.py."""
    return _stored("confidence")
