"""What `jaxalign tree` does."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._conversion import Data
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.jobs._coding import are_distant, for_reading
from jaxalign.jobs._family_model import alphabet_of, checked_model, start_of
from jaxalign.jobs._site_rates import with_gamma_rates
from jaxalign.jobs._substitution_choice import with_best_substitution
from jaxalign.models._model import AnyModel
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._draw_trees import TreeOptions, draw_trees, screened_over_trees
from jaxalign.phylo._driver import Save
from jaxalign.phylo._tree_runs import TreeRun
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo.joint._sampling import draw_joint_trees
from jaxalign.phylo.joint._summary import Gene, JointSamples


def choice_over_trees(choice: ModelChoice) -> ModelChoice:
    """The indels and the ends of `tree` and `ancestors`."""
    return dataclasses.replace(choice, purpose="topology", ends=choice.ends or "observed")


def start_over_trees(
    choice: ModelChoice, families: Sequence[Screened], *, equal_rates: bool
) -> tuple[FitStart, list[Screened]]:
    """For families of one alphabet. The posterior lets the rates of the sites differ as far as the data show."""
    choice, chosen = with_best_substitution(choice, families, equal_rates=equal_rates)
    return start_of(with_gamma_rates(choice, equal_rates), chosen[0].members.alphabet, chosen), chosen


def with_start(options: TreeOptions, start: FitStart) -> TreeOptions:
    return dataclasses.replace(options, fixed=start.fixed, tied=start.tied)


def screened_for_a_tree(
    choice: ModelChoice, data: Data, options: TreeOptions, *, equal_rates: bool, is_alone: bool = True
) -> tuple[ModelChoice, Screened]:
    """Unless the user names a model, genes are translated if they are distant, and read as codons if they are close."""

    def model_of(own: ModelChoice) -> AnyModel:
        return checked_model(with_gamma_rates(own, equal_rates), alphabet_of(own, data), data, np.inf)

    is_open = not choice.implied_alphabet and not choice.values and not choice.free
    choice, screening = for_reading(choice_over_trees(choice), options.screening, [data], may_translate=True)
    first = choice.for_translations() if is_open and screening.coding else choice
    options = dataclasses.replace(options, screening=screening)
    family = screened_over_trees(data, model_of(first), options, is_alone=is_alone)
    if first is choice:
        return choice, family
    if not are_distant(family):
        return choice, family.in_codons(model_of(choice))
    log.info("the genes are distant, so the tree rests on their amino acids; `substitution='gy94'` uses the codons")
    return first, family


def tree_as_chosen(
    choice: ModelChoice,
    data: Data,
    options: TreeOptions,
    *,
    seed: int,
    equal_rates: bool,
    resumed: TreeRun | None = None,
    save: Save | None = None,
) -> TreeSamples:
    if resumed and not resumed.is_screened:
        log.info("the `checkpoint` began without a screening, so it goes on under the model that it began with")
        choice = dataclasses.replace(choice, ends=choice.ends or "free")
        screening = dataclasses.replace(options.screening, keeps_letters=True, coding=False)
        options = dataclasses.replace(options, screening=screening)
    choice, family = screened_for_a_tree(choice, data, options, equal_rates=equal_rates)
    start, (family,) = start_over_trees(choice, [family], equal_rates=equal_rates)
    return draw_trees((0, seed), start.model, family, with_start(options, start), resumed, save)


def choices_for(choice: ModelChoice, genes: Mapping[str, Data]) -> dict[str, ModelChoice]:
    """Where DNA and proteins are mixed, a substitution model that is named is for the genes of its own kind."""
    are_proteins = {name: alphabet_of(choice, data) == PROTEIN for name, data in genes.items()}
    if not choice.substitution or len({*are_proteins.values()}) == 1:
        return dict.fromkeys(genes, choice)
    plain, is_for_proteins = dataclasses.replace(choice, substitution=None), choice.implied_alphabet == PROTEIN
    return {name: choice if is_protein == is_for_proteins else plain for name, is_protein in are_proteins.items()}


def joint_tree_as_chosen(
    screened: Mapping[str, tuple[ModelChoice, Screened]],
    options: TreeOptions,
    *,
    seed: int,
    equal_rates: bool,
    resumed: TreeRun | None,
    save: Save | None,
) -> JointSamples:
    """Of genes from `screened_for_a_tree`. Those of one alphabet share a model."""
    genes: dict[str, Gene] = {}
    for alphabet in dict.fromkeys(family.members.alphabet for _, family in screened.values()):
        own = {name: both for name, both in screened.items() if both[1].members.alphabet == alphabet}
        choices, families = zip(*own.values())
        start, chosen = start_over_trees(choices[0], families, equal_rates=equal_rates)
        genes |= {name: Gene(name, family, start.model, start.fixed, start.tied) for name, family in zip(own, chosen)}
    return draw_joint_trees((0, seed), [genes[name] for name in screened], options, resumed, save)
