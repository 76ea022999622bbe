"""Whether a family's sites differ in their rates, and by how much."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from jaxalign._runtime._devices import gathered
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._tips import subtree
from jaxalign.data._tree import Tree
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models.substitution._substitution import SubstitutionModel
from jaxalign.msa.screen._screening import Screened

_CATEGORIES = 4
_LEAST_GAIN = 3.0  # nats, which equal rates give by chance in under 1% of families
_NEARLY_EQUAL = 100.0  # a shape
_MOST_FAMILIES = 3
_MOST_ROWS = 64
_TOLERANCE = 0.05  # nats


def with_gamma_rates(choice: ModelChoice, equal_rates: bool) -> ModelChoice:
    """Unless the user has settled whether the rates differ."""
    if equal_rates and choice.gamma_rates:
        raise InputError("`equal_rates=True` and `gamma_rates` exclude each other; choose one")
    if equal_rates or choice.gamma_rates or choice.holds_a_whole_model or choice.scores_whole_alignments:
        return choice
    if choice.has_rates_of_sites and not choice.names_a_shape:
        return choice
    return dataclasses.replace(choice, gamma_rates=_CATEGORIES)


def largest(families: Iterable[Screened]) -> list[Screened]:
    """Of many families, those that a choice of model rests on."""
    return sorted(families, key=lambda family: -len(family.members.owners))[:_MOST_FAMILIES]


def judged_rows(family: Screened) -> tuple[Alignment, Tree]:
    """The part of the first alignment from which the sites' rates are told, with its tree."""
    rows = np.unique(np.linspace(0, len(family.members) - 1, _MOST_ROWS).astype(int))
    tree = subtree(family.complete_tree[0], rows)
    return Alignment([family.alignment.rows[row] for row in rows], tree.tip_names), tree


def _gain_and_shape(substitution: SubstitutionModel, fixed: Collection[str], family: Screened) -> list[float]:
    """By how much the first alignment is likelier with gamma rates than without, and under which shape."""
    alignment, tree = judged_rows(family)

    def fitted(model: SubstitutionModel, held: Collection[str]) -> tuple[float, float]:
        found = fit_alignment(
            model, alignment, tree, fit_branches=True, fixed=held, tolerance=_TOLERANCE, standard_errors=False
        )
        return found.log_likelihood, float(found.estimates["alpha"])

    varied, shape = fitted(substitution, fixed)
    equal, _ = fitted(with_parameters(substitution, {"alpha": _NEARLY_EQUAL}), [*fixed, "alpha"])
    return [varied - equal, shape]


def with_site_rates(
    choice: ModelChoice, families: Sequence[Screened], *, equal_rates: bool, distributed: bool = False
) -> tuple[ModelChoice, dict[str, float]]:
    """Adds gamma rates if the families' first alignments show them. Of many families, the largest are looked at.

    Returns:
        The choice; and the shape that fits those alignments, by its name, if gamma rates were added.
    """
    varied = with_gamma_rates(choice, equal_rates)
    if varied is choice or choice.names_a_shape:
        return varied, {}
    found = []
    for family in largest(family for family in families if len(family.members) > 2):
        start = varied.fit_start(family.members.alphabet, family.members.sequences.strings())
        substitution = start.model._stand_in().substitution
        found.append(_gain_and_shape(substitution, {*start.fixed} & {*named_parameters(substitution)}, family))
    if distributed:
        found = [own for of_host in gathered(found) for own in of_host]
    if not (shapes := [shape for gain, shape in found if gain > _LEAST_GAIN]):
        return choice, {}
    log.info("the sites differ in their rates, so the model has %d gamma rates", _CATEGORIES)
    return varied, {"alpha": float(np.median(shapes))}
