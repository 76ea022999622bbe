"""Maximum likelihood for a multiple alignment on a tree."""

from collections.abc import Collection, Mapping

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign._program import Program
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import guess_alphabet
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, labelled
from jaxalign.fit import Fit, Prior
from jaxalign.fit._ascent import Outcome, lbfgs, stopping_for
from jaxalign.fit._choice import ModelChoice
from jaxalign.fit._objective import Evaluation, Objective
from jaxalign.fit._space import Point, Space
from jaxalign.fit._uncertainty import estimates_at
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._parameters import parameter
from jaxalign.models._precision import precision_of
from jaxalign.msa._guide import aligned_distances, with_lengths
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._likelihood import arrays_of, poisson_rates_of, pruned

_MOST_BRANCHES_WITH_ERRORS = 200


class _OnTree(eqx.Module):
    model: AnyModel = eqx.field()
    branches: Float[np.ndarray, " branches"] = parameter("rate")


@Program
def _slopes(_: None, whole: _OnTree, owners: Array, shares: Array, *arrays: Array) -> tuple[Array, list[Array]]:
    def f(whole: _OnTree) -> Array:
        return pruned(whole.model, whole.branches[owners] * shares, *arrays)

    value, slopes = eqx.filter_value_and_grad(f)(whole)
    return value, jax.tree.leaves(slopes)


class _TreeObjective(Objective[_OnTree]):
    def __init__(self, space: Space[_OnTree], *arrays: np.ndarray) -> None:
        super().__init__(space, num_terms=1)
        self._arrays = arrays

    def __call__(self, z: Point) -> Evaluation:
        self._count()
        whole = self.space.model(z)
        value, slopes = _slopes(None, whole, *self._arrays)
        gradient = np.concatenate([slope.ravel() for slope in slopes]) @ self.space.jacobian(z)
        # Roughly the number of events that each coordinate governs.
        information = np.full(len(z), (self._arrays[-1] >= 0).sum(1).mean())
        if where := self.space.slices.get("branches"):
            information[where] *= whole.branches / (1 + whole.branches) ** 2
        return self._with_prior(z, np.array([value], float), gradient, information)


def fit(
    model: AnyModel,
    alignment: AlignmentLike,
    tree: TreeLike | None = None,
    *,
    fit_branches: bool = False,
    fixed: Collection[str] = (),
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
) -> Fit:
    """Fit `PIP` and the substitution model by gradient. Runs on the host; the options are those of `fit.maximize`.

    The tree's lengths are kept, unless some are missing or `fit_branches` is set. Only the sum of the two branches at
    the root can be known, so their ratio is kept. Without a tree, neighbour joining gives one. The result's `tree` is
    that of `match_tree`, and `t` its lengths.
    """
    check_model(model)
    poisson_rates_of(model)
    if len((alignment := as_alignment(alignment)).rows) < 2:
        raise InputError("this needs two sequences or more")
    if tree is None:
        tree, fit_branches = neighbour_joining(aligned_distances(model, alignment), alignment.names), True
    tree = labelled(matched(tree, alignment.names))
    if np.isnan(tree.lengths[:-1]).any():
        log.info("the tree lacks branch lengths, so they are fitted")
        tree, fit_branches = with_lengths(tree, aligned_distances(model, alignment)), True
    root, dtype = len(tree.parents) - 1, precision_of(model)
    lengths = np.append(tree.lengths[:-1].clip(1e-3 if fit_branches else SHORTEST), 0)
    separate = np.append(tree.parents[:-1] != root, False)
    owners = np.cumsum(separate) * separate
    branches = np.bincount(owners, lengths)
    shares = (lengths / branches[owners]).astype(dtype)

    held = [*([fixed] if isinstance(fixed, str) else fixed), "t", *([] if fit_branches else ["branches"])]
    priors = {"branches" if name == "t" else name: prior for name, prior in (priors or {}).items()}
    space = Space(_OnTree(model, branches.astype(dtype)), np.ones(1, dtype), held, {}, priors)
    objective = _TreeObjective(space, owners, shares, *arrays_of(model, alignment, tree))
    stopping = stopping_for(space, tolerance, max_steps, in_float32=1e-2)
    if not (start := objective(space.start)).finite:
        raise InputError("at the parameters given, the alignment has probability zero; choose other values")
    outcome = lbfgs(objective, space, start, stopping) if space.size else Outcome(start, True)
    errors = standard_errors and (not fit_branches or len(branches) <= _MOST_BRANCHES_WITH_ERRORS)
    if standard_errors and not errors:
        log.info("a tree of over %d branches gets no standard errors", _MOST_BRANCHES_WITH_ERRORS)
    found = estimates_at(objective, outcome.best, stopping.tolerance, errors)

    def renamed(names: Collection[str]) -> tuple[str, ...]:
        return tuple("t" if name == "branches" else name for name in names if name != "t")

    whole = space.model(found.z)
    t = whole.branches[owners] * shares if fit_branches else tree.lengths
    spreads = {name: error[()] for name, error in found.standard_errors.items()}
    spreads["t"] = spreads.pop("branches")[owners] * shares
    return Fit(
        model=whole.model,
        t=t,
        standard_errors={**spreads},
        log_likelihood=found.log_likelihood,
        converged=bool(outcome.converged),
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


def fit_as_chosen(choice: ModelChoice, alignment: Alignment, tree: Tree | None, fit_branches: bool) -> Fit:
    if "t" in choice.values:
        raise InputError("the tree gives the times; leave t out of `values`")
    setting = choice.for_purpose("tree").setting(choice.alphabet or guess_alphabet(alignment.rows), alignment.sequences)
    return fit(setting.model, alignment, tree, fit_branches=fit_branches, fixed=setting.fixed)
