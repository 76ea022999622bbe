"""The model under which the default compares the pairs of a protein family. benchmarks/train_family.py makes it."""

import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign.data._alphabet import PROTEIN
from jaxalign.models._parameters import parameter
from jaxalign.models._structure import StructureClass, StructureModel
from jaxalign.models._substitution import Frequencies, SubstitutionModel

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


@functools.cache
def family_pairs_model() -> StructureModel:
    return from_numbers(json.loads((resources.files(__package__) / "matrices" / "family.json").read_text("ascii")))
