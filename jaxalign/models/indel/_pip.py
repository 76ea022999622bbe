"""The Poisson indel process."""

from collections.abc import Mapping
from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Number, parameter
from jaxalign.models._weights import ColumnMeans, Ends, Form, Layout
from jaxalign.models.indel._indel import IndelProcess, PoissonRates, Query


@final
class PIP(IndelProcess):
    """The Poisson indel process (Bouchard-Côté and Jordan 2013).

    Single residues are inserted at `ins_rate` in the whole sequence, whatever its length, and each is deleted at
    `del_rate`. The mean length is their ratio.

    Args:
        ins_rate: of insertions, in the whole sequence.
        del_rate: of deletions, for each residue.
    """

    ins_rate: Number = parameter("intensity")
    del_rate: Number = parameter("intensity")
    _form: ClassVar[Form] = "counted"
    _starts: ClassVar[Mapping[str, float]] = {"ins_rate": 30.0, "del_rate": 0.1}

    def _layout(self, ends: Ends) -> Layout:
        if ends not in ("native", "closed"):
            raise InputError("PIP is a model of whole sequences, so its ends are closed; leave them as they are")
        return Layout("counted")

    def _gap_weights(self, ends: Ends, query: Query) -> ColumnMeans:
        mean_length = jnp.asarray(self.ins_rate / self.del_rate)
        lost = -jnp.expm1(-self.del_rate * query.t)
        of_x = jnp.ones_like(lost) if query.conditional else mean_length
        by_move = jnp.stack([of_x * jnp.exp(-self.del_rate * query.t), mean_length * lost, of_x * lost])
        return ColumnMeans(by_move, mean_length * (lost if query.conditional else lost + 1))

    def _has_length_law(self, ends: Ends) -> bool:
        return True

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        return {"del_rate": Prior(0.1, 2.0)}

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        fitting = given["ins_rate"] / mean_length if "ins_rate" in given else np.asarray(self.del_rate)
        del_rate = given.get("del_rate", fitting)
        return {"ins_rate": del_rate * mean_length, "del_rate": del_rate}

    def _own_root_length(self) -> ArrayLike:
        return self.ins_rate / self.del_rate

    def _simulation(self, as_hmm: bool) -> PoissonRates:
        return PoissonRates(self.ins_rate, self.del_rate)
