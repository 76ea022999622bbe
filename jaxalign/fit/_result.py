"""What a fit returns."""

import dataclasses
from typing import Any

import numpy as np

from jaxalign.data._tree import Tree
from jaxalign.dp import Band
from jaxalign.models._parameters import named_constants, named_parameters
from jaxalign.models._structure import AnyModel


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Estimates, with their uncertainty and their status. `io.save_fit` stores one.

    Attributes:
        model: with the estimates as its parameters.
        t: one time, or one for each pair, or for each branch of `tree`.
        standard_errors: by name, in the shapes of `estimates`. NaN for what is fixed, at a bound or undetermined.
        log_likelihood: at the estimates, without any prior.
        converged: whether the search reached a point from which it expects to gain less than its tolerance.
        conditional: whether the likelihood is that of y given x.
        fixed: the parameters that were not fitted.
        at_bound: those with an estimate at the edge of its range.
        undetermined: those about which the data say next to nothing, alone or apart from the others.
        num_parameters: how many numbers were free.
        evaluations: how often the likelihood was computed.
        tree: for a fit from `msa.fit`.
        band: the last band used, if any, to pass on to other verbs. It is not saved.
    """

    model: AnyModel
    t: Any
    standard_errors: dict[str, Any]
    log_likelihood: float
    converged: bool
    conditional: bool
    fixed: tuple[str, ...]
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    num_parameters: int
    evaluations: int
    tree: Tree | None = dataclasses.field(default=None, repr=False)
    band: Band | None = dataclasses.field(default=None, repr=False)

    @property
    def estimates(self) -> dict[str, Any]:
        """Every parameter by name, and t."""
        values = {name: parameter.value for name, parameter in named_parameters(self.model).items()} | {"t": self.t}
        return {name: np.asarray(value)[()] for name, value in (values | named_constants(self.model)).items()}

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.num_parameters - 2 * self.log_likelihood

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the estimates. Empty when all is well."""
        notes = [] if self.converged else ["the search did not converge; allow more steps, or fix a parameter"]
        if self.at_bound:
            notes.append(f"at a bound, so without a standard error: {', '.join(self.at_bound)}")
        if self.undetermined:
            notes.append(f"not determined by these data: {', '.join(self.undetermined)}; add data, or fix a value")
        return notes


def held_fit(model: AnyModel, t: Any) -> Fit:
    """For a model of which nothing was estimated."""
    names = (*named_parameters(model), *named_constants(model))
    return Fit(
        model=model,
        t=t,
        standard_errors=dict.fromkeys((*names, "t"), np.nan),
        log_likelihood=np.nan,
        converged=True,
        conditional=False,
        fixed=names,
        at_bound=(),
        undetermined=(),
        num_parameters=0,
        evaluations=0,
    )
