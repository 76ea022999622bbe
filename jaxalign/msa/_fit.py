"""Maximum likelihood for a multiple alignment on a tree."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxalign._errors import InputError
from jaxalign._messages import log, progress
from jaxalign._program import Program
from jaxalign.data._alignment import Alignment
from jaxalign.data._foreign import as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, labelled
from jaxalign.fit import Fit, Prior
from jaxalign.fit._ascent import Outcome, Stopping, lbfgs
from jaxalign.fit._maximize import result_of
from jaxalign.fit._objective import Evaluation
from jaxalign.fit._space import Point, Space
from jaxalign.models._model import Model
from jaxalign.models._parameters import parameter, precision_of
from jaxalign.msa._guide import aligned_distances, with_lengths
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._likelihood import arrays_of, check_pip, pruned

_MOST_BRANCHES_WITH_ERRORS = 200


class _OnTree(eqx.Module):
    model: Model = eqx.field()
    branches: Float[Any, " branches"] = parameter("rate")


@Program
def _slopes(_: None, whole: _OnTree, owners: Array, shares: Array, *arrays: Array) -> Any:
    def f(whole: _OnTree) -> Array:
        return pruned(whole.model, whole.branches[owners] * shares, *arrays)

    value, slopes = jax.value_and_grad(f)(whole)
    return value, jax.tree.leaves(slopes)


class _Objective:
    pairs = 1

    def __init__(self, space: Space[_OnTree], *arrays: np.ndarray) -> None:
        self.space, self._arrays, self.evaluations = space, arrays, 0

    def __call__(self, z: Point) -> Evaluation:
        self.evaluations += 1
        progress(f"fitting, pass {self.evaluations}")
        whole = self.space.model(z)
        value, slopes = _slopes(None, whole, *self._arrays)
        gradient = np.concatenate([slope.ravel() for slope in slopes]) @ self.space.jacobian(z)
        # Roughly the number of events that each coordinate governs.
        information = np.full(len(z), (self._arrays[-1] >= 0).sum(1).mean())
        if where := self.space.slices.get("branches"):
            information[where] *= whole.branches / (1 + whole.branches) ** 2
        log_prior, pull, stiffness = self.space.log_prior(z)
        return Evaluation(
            z, float(value) + log_prior, np.array([value], float), gradient + pull, information + stiffness
        )


def fit(
    model: Model,
    alignment: Alignment,
    tree: Tree | None = None,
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
    check_pip(model)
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
    space = Space(_OnTree(model, branches.astype(dtype)), np.ones(1, dtype), held, {}, priors or {})
    objective: Any = _Objective(space, owners, shares, *arrays_of(model, alignment, tree))
    stopping = Stopping(tolerance or (1e-6 if dtype == np.float64 else 1e-2), max_steps)
    if not (start := objective(space.start)).finite:
        raise InputError("at the parameters given, the alignment has probability zero; choose other values")
    outcome = lbfgs(objective, space, start, stopping) if space.size else Outcome(start, True)
    errors = standard_errors and (not fit_branches or len(branches) <= _MOST_BRANCHES_WITH_ERRORS)
    found: Any = result_of(objective, outcome, stopping, (), False, errors)

    spreads, t = dict(found.standard_errors), found.model.branches[owners] * shares if fit_branches else tree.lengths
    spreads["t"] = spreads.pop("branches")[owners] * shares
    names = {
        key: tuple("t" if name == "branches" else name for name in getattr(found, key) if name != "t")
        for key in ("fixed", "at_bound", "undetermined")
    }
    tree = Tree(tree.parents, t, tree.names)
    return dataclasses.replace(found, model=found.model.model, t=t, tree=tree, standard_errors=spreads, **names)
