"""What `jaxalign tree` does."""

import dataclasses

import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import Records
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.jobs._family_model import alphabet_of, checked_model, start_of
from jaxalign.jobs._site_rates import with_gamma_rates
from jaxalign.phylo._driver import Save
from jaxalign.phylo._sample_trees import TreeOptions, draw_trees, screened_over_trees
from jaxalign.phylo._tree_runs import TreeRun
from jaxalign.phylo._tree_summary import TreeSamples


def choice_over_trees(choice: ModelChoice, equal_rates: bool) -> ModelChoice:
    """The model of `tree` and `ancestors`. Its posterior lets the rates of the sites differ as far as the data show."""
    return with_gamma_rates(
        dataclasses.replace(choice, purpose="topology", ends=choice.ends or "observed"), equal_rates
    )


def with_start(options: TreeOptions, start: FitStart) -> TreeOptions:
    return dataclasses.replace(options, fixed=start.fixed, tied=start.tied)


def tree_as_chosen(
    choice: ModelChoice,
    data: Alignment | Records,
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
        options = dataclasses.replace(options, screening=dataclasses.replace(options.screening, keeps_letters=True))
    choice, alphabet = choice_over_trees(choice, equal_rates), alphabet_of(choice, data)
    family = screened_over_trees(data, checked_model(choice, alphabet, data, np.inf), options)
    start = start_of(choice, alphabet, [family])
    return draw_trees((0, seed), start.model, family, with_start(options, start), resumed, save)
