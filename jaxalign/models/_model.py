"""A whole model: indels, substitutions and ends."""

from typing import Literal, final, get_args

import equinox as eqx

from jaxalign._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._indel import IndelProcess
from jaxalign.models._substitution import SubstitutionModel

Ends = Literal["native", "stationary", "closed", "free"]


@final
class Model(eqx.Module):
    """A process that turns an ancestor x into a descendant y. A pytree whose leaves are its parameters.

    Args:
        indel: such as `CumulativeIndel` or `TKF92`.
        substitution: such as `HKY85` or `LG`.
        ends: how a path starts and ends. "native" is as in the indel model's paper. "stationary" starts from the
            stationary state and ends with weight 1. Under "closed", P(y | x) sums to 1 over all y. Under "free",
            a gap at either end costs nothing, which suits fragments.
    """

    indel: IndelProcess
    substitution: SubstitutionModel
    ends: Ends = eqx.field(static=True, default="native")

    def __check_init__(self) -> None:
        if not isinstance(self.indel, IndelProcess) or not isinstance(self.substitution, SubstitutionModel):
            raise TypeError("a Model takes an indel model and then a substitution model: Model(TKF91(0.1, 0.1), LG())")
        if self.ends not in get_args(Ends):
            raise InputError(f"ends must be one of {', '.join(get_args(Ends))}, not {self.ends!r}")

    @property
    def alphabet(self) -> Alphabet:
        return self.substitution.alphabet
