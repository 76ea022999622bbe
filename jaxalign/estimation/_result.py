"""What a fit returns."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxalign.data._tree import Tree
from jaxalign.dp import Band
from jaxalign.estimation.trees._branch_classes import ClassRate, ClassTest
from jaxalign.estimation.trees._selection import Selection
from jaxalign.models._domains import Domain, Prior, interval_around
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import always_held, named_constants, named_parameters
from jaxalign.models._weights import OVERHANG
from jaxalign.pairwise._artefacts import Artefact

Estimate = float | Float[np.ndarray, "*shape"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Estimates, with their uncertainty and their status. `io.save_fit` stores one.

    Attributes:
        model: with the estimates as its parameters. It is a substitution model if `on_tree` was given one.
        t: one time, or one for each pair, or for each branch of `tree`. For many families, each tree's length.
        standard_errors: by name, in the shapes of `estimates`. NaN for what is fixed, at a bound or undetermined.
        log_likelihood: at the estimates, without any prior.
        converged: whether the search reached a point from which it expects to gain less than its tolerance.
        conditional: whether the likelihood is that of y given x.
        fixed: the parameters that were not fitted.
        at_bound: those with an estimate at the edge of its range.
        undetermined: those about which the data say next to nothing, alone or apart from the others.
        num_parameters: how many numbers were free.
        evaluations: how often the likelihood was computed.
        tree: for a fit on a tree.
        band: the last band used, if any, to pass on to other verbs. It is not saved.
        priors: those that acted, by name. With any, the estimates are a posterior mode.
        aligned: whether the likelihood is that of given alignments, which cannot be compared with a sum over all.
        stand_in: the fit from which the values were taken, if `model` itself was not fitted to these data. Its
            errors and its likelihood are its own.
        monte_carlo_errors: if the fit rests on draws, how much each estimate would change with another seed.
        log_likelihood_error: the same for a log-likelihood that was summed over alignments on a tree.
        class_rates: for each class of branches but the reference, its `ClassRate`. The model has the reference's rates.
        class_test: the `ClassTest` of those against one rate.
        artefacts: of pairs under observed ends, the stretches that count in no rate. Each has the number of its
            `pair`, its `side` (0 for x, 1 for y), its `start` and `stop` there, and the place `across`
            from it in the other sequence. They are not saved.
    """

    model: AnyModel
    t: Estimate
    standard_errors: dict[str, Estimate]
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
    priors: dict[str, Prior] = dataclasses.field(default_factory=dict)
    aligned: bool = False
    stand_in: "Fit | None" = dataclasses.field(default=None, repr=False)
    monte_carlo_errors: dict[str, Estimate] = dataclasses.field(default_factory=dict)
    log_likelihood_error: float = np.nan
    class_rates: dict[str, ClassRate] = dataclasses.field(default_factory=dict)
    class_test: ClassTest | None = None
    artefacts: tuple[Artefact, ...] = dataclasses.field(default=(), repr=False)
    _selection: Selection | None = dataclasses.field(default=None, repr=False)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Every parameter by name, and t."""
        return _estimates(self.model, self.t)

    @property
    def intervals(self) -> dict[str, Float[np.ndarray, "*shape 2"]]:
        """For each parameter and t, the two ends of its 95% interval. NaN where there is no standard error."""
        domains: dict[str, Domain] = {name: own.domain for name, own in named_parameters(self.model).items()}
        domains["t"] = "rate"
        estimates = self.estimates
        return {
            name: interval_around(own, estimates[name], self.standard_errors[name]) for name, own in domains.items()
        }

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.num_parameters - 2 * self.log_likelihood

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the estimates. Empty when all is well."""
        if self.stand_in:
            source = "the values come from another fit, whose errors are under stand_in"
            return [source, *(f"stand_in: {note}" for note in self.stand_in.notes)]
        remedy = "raise `draws`" if self.monte_carlo_errors else "allow more steps"
        notes = [] if self.converged else [f"the search did not converge; {remedy}, or fix a parameter"]
        if any(np.any(error > self.standard_errors[name] / 3) for name, error in self.monte_carlo_errors.items()):
            notes.append("a Monte Carlo error is over a third of its standard error; raise `draws`")
        if always_held(self.model):
            notes.append("omega was held, since outside a reading frame it is not dN/dS; use GY94, or `coding=True`")
        if self.at_bound:
            notes.append(f"at a bound of the allowed range, so without a standard error: {', '.join(self.at_bound)}")
        if self.undetermined:
            notes.append(f"not determined by these data: {', '.join(self.undetermined)}; add data, or fix a value")
        if np.isfinite(self.log_likelihood_error):
            if self.model._has_length_law():
                notes.append(
                    "the likelihood includes a law for the root's length, which most models lack;"
                    " to compare it or the AIC with theirs, tie the rates of insertion and deletion"
                )
        elif np.isfinite(self.log_likelihood) and self.tree is None:
            layout = self.model._layout()
            if self.artefacts:
                notes.append("artefacts make the likelihood a score; compare it and the AIC only under observed ends")
            elif OVERHANG in layout.kinds and not layout.has_artefacts:
                notes.append("free ends make the likelihood a score; compare it and the AIC only with other free ends")
            elif not self.conditional and self.model._has_length_law():
                notes.append(
                    "the likelihood includes a law for the ancestor's length, which most models lack;"
                    " to compare it or the AIC with theirs, fit both with `conditional=True`"
                )
        return notes


def _estimates(model: AnyModel, t: Estimate) -> dict[str, Estimate]:
    values = {name: parameter.value for name, parameter in named_parameters(model).items()} | {"t": t}
    return {name: np.asarray(value)[()] for name, value in (values | named_constants(model)).items()}


def held_fit(model: AnyModel, t: Estimate) -> Fit:
    """For a model of which nothing was estimated."""
    names = (*named_parameters(model), *named_constants(model))
    return Fit(
        model=model,
        t=t,
        standard_errors={name: np.nan * value for name, value in _estimates(model, t).items()},
        log_likelihood=np.nan,
        converged=True,
        conditional=False,
        fixed=names,
        at_bound=(),
        undetermined=(),
        num_parameters=0,
        evaluations=0,
    )
