"""What `jaxalign fit` does with families."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._conversion import Records
from jaxalign.data._set_aside import Role
from jaxalign.data._tree import Tree
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation._result import Fit
from jaxalign.estimation.trees._branch_classes import carried_over
from jaxalign.estimation.trees._on_tree import fit_inputs
from jaxalign.estimation.trees._selection import Selection
from jaxalign.estimation.trees._tree_inputs import Request
from jaxalign.fit._on_trees import input_of
from jaxalign.jobs._coding import for_reading
from jaxalign.jobs._family_model import (
    alphabet_of,
    checked_model,
    start_of,
    start_on_trees,
    starting_tree,
)
from jaxalign.jobs._site_rates import with_gamma_rates
from jaxalign.jobs._substitution_choice import with_best_substitution
from jaxalign.models._on_trees import check_samplable, with_omega_classes
from jaxalign.msa.screen._screening import Screened, ScreenOptions, screened


class FamilyAsRead(NamedTuple):
    """`labels` are the classes of its tree's branches, if those are to be fitted."""

    data: Alignment | Records
    tree: Tree | None
    labels: Sequence[str] | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitOptions:
    screening: ScreenOptions
    equal_rates: bool
    fit_branches: bool
    draws: int | None
    seed: int
    max_residues: float
    log_likelihood: bool
    distributed: bool = False
    tests_selection: bool = False


@jax.enable_x64(True)
def screened_for_a_fit(choice: ModelChoice, alphabet: Alphabet, read: FamilyAsRead, options: FitOptions) -> Screened:
    """All that can be refused is refused before any work. The result has its first alignment."""
    model = checked_model(choice.as_observed(), alphabet, read.data, options.max_residues)
    family = screened(read.data, model, read.tree, options.screening)
    if options.log_likelihood and choice.as_observed() is not choice:
        family = _with_closed_ends(family)
    return dataclasses.replace(family, start=family.alignment)


def check_for_many(choice: ModelChoice, alphabet: Alphabet) -> None:
    """A model that cannot be fitted to many families is refused once, and not for each."""
    check_samplable(start_of(with_gamma_rates(choice, False), alphabet, []).model)


def _with_closed_ends(family: Screened) -> Screened:
    """Only whole sequences have a likelihood that can be compared between models."""
    if stretches := family.findings.stretches:
        raise InputError(
            f"`log_likelihood=True` needs whole sequences, but {stretches[0]}; leave that sequence out, or"
            " count such stretches as indels with `ends='closed'`"
        )
    return dataclasses.replace(family, model=family.model._with_ends("native"), missing=0 * family.missing)


@jax.enable_x64(True)
def fit_screened(
    choice: ModelChoice,
    alphabet: Alphabet,
    families: Sequence[tuple[FamilyAsRead, Screened]],
    options: FitOptions,
    *,
    is_pooled: bool,
) -> Fit:
    """`families` are this process's, from `screened_for_a_fit`."""
    start = start_on_trees(
        choice if options.log_likelihood else choice.as_observed(),
        alphabet,
        [family for _, family in families],
        equal_rates=options.equal_rates,
        distributed=options.distributed,
    )
    request = Request(
        model=start.model,
        fixed=start.fixed,
        tied=start.tied,
        draws=options.draws,
        seed=options.seed,
        max_residues=options.max_residues,
        log_likelihood=options.log_likelihood,
        distributed=options.distributed,
        tests_selection=options.tests_selection,
    )
    inputs = []
    for read, family in families:
        tree, is_guessed = starting_tree(family)
        labels = None if read.tree is None or read.labels is None else carried_over(read.tree, read.labels, tree)
        inputs.append(input_of(family, tree, labels, fits_lengths=options.fit_branches or is_guessed))
    return fit_inputs(request, inputs, is_pooled=is_pooled)


def fit_as_chosen(choice: ModelChoice, read: FamilyAsRead, options: FitOptions) -> tuple[Fit, Screened]:
    choice, screening = for_reading(choice, options.screening, [read.data])
    options, alphabet = dataclasses.replace(options, screening=screening), alphabet_of(choice, read.data)
    if options.tests_selection:
        with_omega_classes(start_of(choice, alphabet, []).model)  # which refuses another model before any work
    family = screened_for_a_fit(choice, alphabet, read, options)
    choice, (family,) = with_best_substitution(choice, [family], equal_rates=options.equal_rates)
    return fit_screened(choice, alphabet, [(read, family)], options, is_pooled=False), family


def sites_along(name: str, family: Screened, selection: Selection) -> Iterator[tuple[int, str, str, float, float]]:
    """Each codon's number, letters and amino acid; its probability of positive selection; and its mean omega.

    Both numbers are NaN for a codon that the screening has set aside.
    """
    aside = family.set_aside
    if name not in family.members.names:
        raise InputError(f"{name!r} was left out, so its codons have no probabilities; name another `sites_along`")
    assert aside.frames is not None
    row = aside.names.index(name)
    classes = np.full((len(aside.roles[row]), 3), np.nan)
    classes[aside.roles[row] == Role.KEPT] = selection.classes[family.members.names.index(name)]
    text, starts, sizes = aside.frames.texts[row], aside.frames.starts[row], aside.frames.sizes(row)
    for number, (start, size, acid, own) in enumerate(zip(starts, sizes, aside.texts[row], classes), 1):
        yield number, text[start : start + size], acid, float(own[-1]), float(own @ selection.m2a.omegas)
