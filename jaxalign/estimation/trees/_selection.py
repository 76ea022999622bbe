"""The test for positive selection, of PAML's model M1a against M2a. Both likelihoods are summed over histories."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign.estimation.trees._branch_classes import ClassTest
from jaxalign.models._coordinates import values_of
from jaxalign.models._on_trees import TreeModel, parts_of


class OmegaFit(NamedTuple):
    """The share of the sites in each class, and its dN/dS."""

    weights: Float[np.ndarray, " classes"]
    omegas: Float[np.ndarray, " classes"]

    @classmethod
    def of(cls, model: TreeModel) -> "OmegaFit":
        values = {name: np.asarray(own) for name, own in values_of(parts_of(model).substitution).items()}
        positive = [1 + values["excess"]] if "excess" in values else []
        return cls(values["weights"], np.array([values["conserved"], 1, *positive]))


class Selection(NamedTuple):
    """
    Attributes:
        classes: for each tip, the probability of each of its codons' classes, at the estimates of M2a.
    """

    test: ClassTest
    m1a: OmegaFit
    m2a: OmegaFit
    classes: list[Float[np.ndarray, "codons 3"]]
