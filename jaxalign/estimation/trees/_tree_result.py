"""From the end of a search on trees to a `Fit`."""

from collections.abc import Collection
from typing import cast

import numpy as np

from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.estimation._uncertainty import Estimates
from jaxalign.estimation.trees._tree_objective import Lengths, TreeObjective
from jaxalign.models._model import AnyModel


def fit_of(objective: TreeObjective, found: Estimates, converged: bool, tree: Tree, lengths: Lengths) -> Fit:
    """The branches are called t."""
    space = objective.space
    whole = space.model(found.z)
    t = lengths.by_node(whole.branches) if "branches" in space.slices else tree.lengths

    def renamed(names: Collection[str]) -> tuple[str, ...]:
        return tuple("t" if name == "branches" else name for name in names if name != "t")

    def by_name(errors: dict[str, np.ndarray]) -> dict[str, float | np.ndarray]:
        own: dict[str, float | np.ndarray] = {
            name: error[()] for name, error in errors.items() if name not in ("branches", "class_rates")
        }
        if errors:
            own["t"] = lengths.by_node(errors["branches"])
        return own

    return Fit(
        model=cast(AnyModel, whole.model),
        t=t,
        standard_errors=by_name(found.standard_errors),
        monte_carlo_errors=by_name(found.monte_carlo_errors),
        log_likelihood=found.log_likelihood,
        converged=bool(converged),
        conditional=False,
        fixed=renamed(space.fixed),
        at_bound=renamed(found.at_bound),
        undetermined=renamed(found.undetermined),
        num_parameters=space.size,
        evaluations=objective.evaluations,
        tree=Tree(tree.parents, t, tree.names),
        priors=dict(zip(renamed(space.priors), space.priors.values())),
        aligned=True,
    )
