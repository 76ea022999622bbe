"""What `jaxalign sample` does."""

import dataclasses
from typing import cast

import jax
import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.data._findings import Findings
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation._result import Fit, held_fit
from jaxalign.estimation.pairs._for_aligning import weak_priors
from jaxalign.estimation.trees._missing import with_empty_rows, without_empty_rows
from jaxalign.estimation.trees._on_tree import fit_inputs
from jaxalign.estimation.trees._tree_inputs import Request
from jaxalign.fit._on_trees import input_of
from jaxalign.jobs._coding import for_reading
from jaxalign.jobs._family_model import alphabet_of, checked_model, start_on_trees, starting_tree
from jaxalign.jobs._substitution_choice import with_best_substitution
from jaxalign.models._parameters import named_parameters
from jaxalign.msa._align import align_as_chosen
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.screen._pair_screening import noted_findings, screened_pairs
from jaxalign.msa.screen._screening import Screened, ScreenOptions, screened
from jaxalign.pairwise import _align as pairs
from jaxalign.phylo import _released_runs
from jaxalign.phylo._driver import Save, digest_of, refuse_the_checkpoint
from jaxalign.phylo._sample_alignments import Samples, draw_alignments
from jaxalign.phylo._stopping import Schedule
from jaxalign.phylo._tree_runs import TreeRun
from jaxalign.trees._splits import clades_of

_DRAWS_BEFORE_SAMPLING = 60  # for the fit whose estimates the sampler holds


@dataclasses.dataclass(frozen=True, kw_only=True)
class SampleOptions:
    schedule: Schedule
    screening: ScreenOptions
    equal_rates: bool
    seed: int
    max_residues: float


def sample_as_chosen(
    choice: ModelChoice,
    records: Records,
    tree: Tree | None,
    options: SampleOptions,
    resumed: TreeRun | None,
    save: Save | None,
) -> tuple[Fit, Samples, Findings]:
    """Whatever parameters are not given are fitted first, with weak priors, and then held.

    An empty sequence takes no part. It has a row of gaps in each draw, and no tip.
    """
    is_pair = len(records.names) == 2 or sum(map(bool, records.sequences)) == 2
    is_released = resumed is not None and not resumed.is_screened
    asked = dataclasses.replace(options.screening, coding=False) if is_released else options.screening
    choice, screening = for_reading(choice, asked, [records])
    options = dataclasses.replace(options, screening=screening)
    if is_pair and not (tree or choice.scores_whole_alignments or screening.coding or choice.chooses_substitution):
        return _sample_pair(choice, records, options)
    if is_released:
        log.info("the `checkpoint` began without a screening, so it goes on under the model that it began with")
        options = dataclasses.replace(
            options, screening=ScreenOptions(keeps_letters=True), equal_rates=not choice.gamma_rates
        )
    else:
        choice = choice.as_observed()
    model = checked_model(choice, alphabet_of(choice, records), records, options.max_residues)
    family = screened(records, model, tree, dataclasses.replace(options.screening, is_rough=False))
    schedule, sequences = options.schedule, family.members.sequences
    job = digest_of(
        (options.seed, schedule.chains, schedule.thin, schedule.burn_in, options.equal_rates),
        (model, sorted(choice.values), sorted(choice.free)),
        (tree.parents, tree.lengths, tree.tip_names) if tree else None,
        (family.members.names, sequences.strings(), np.argwhere(family.missing)),
    )
    if resumed and not resumed.version and resumed.job != job:
        raise refuse_the_checkpoint()
    choice, (family,) = with_best_substitution(choice, [family], equal_rates=options.equal_rates)
    found = (resumed and resumed.fit) or _fitted(choice, family, options)
    if resumed and resumed.version:
        found = _for_released(resumed, found, sequences, tree, options)
    run = (resumed or TreeRun(job, [], []))._replace(job=job, fit=found, version=None)
    family = dataclasses.replace(family, start=family.alignment)
    samples = draw_alignments((0, options.seed), found.model, family, cast(Tree, found.tree), schedule, run, save)
    return found, samples, family.findings


def _for_released(run: TreeRun, found: Fit, sequences: Sequences, given: Tree | None, options: SampleOptions) -> Fit:
    """Its digest holds its estimates, which this version cannot make again to the last bit."""
    seed, tree = (0, options.seed), cast(Tree, found.tree)
    if _released_runs.is_of_this_model(run, seed, found.model, sequences, tree, options.schedule):
        return found
    is_on_the_given_lengths = given is not None and np.isclose(given.lengths[:-1].sum(), tree.lengths[:-1].sum())
    is_estimated = found.num_parameters > 0 or not is_on_the_given_lengths
    own = _released_runs.tree_of_its_histories(run, seed, sequences, tree)
    if not (is_estimated and own) or (given and {*clades_of(own)} != {*clades_of(tree)}):
        raise refuse_the_checkpoint()
    log.warning("the `checkpoint` is of version %s, whose estimates differed slightly from these", run.version)
    return dataclasses.replace(found, tree=own, t=own.lengths)


def _fitted(choice: ModelChoice, family: Screened, options: SampleOptions) -> Fit:
    start = start_on_trees(choice, family.members.alphabet, [family], equal_rates=options.equal_rates)
    tree, _ = starting_tree(family)
    if named_parameters(start.model).keys() <= {*start.fixed}:
        return dataclasses.replace(held_fit(start.model, tree.lengths), tree=tree)
    request = Request(
        model=start.model,
        fixed=start.fixed,
        tied=start.tied,
        priors=weak_priors(start.model, start.fixed) or {},
        draws=_DRAWS_BEFORE_SAMPLING,
        seed=options.seed,
        max_residues=options.max_residues,
    )
    own = input_of(family, tree, None, fits_lengths=False)._replace(start=family.alignment)
    with jax.enable_x64(True):
        return fit_inputs(request, [own], is_pooled=False)


def _sample_pair(choice: ModelChoice, records: Records, options: SampleOptions) -> tuple[Fit, Samples, Findings]:
    """Its draws are exact and independent, so there is nothing to judge."""
    pair = records if len(records.names) == 2 else without_empty_rows(records)
    (own,) = screened_pairs(
        [pair], pair.alphabet, adjust_direction=options.screening.adjust_direction, is_observed=False
    )
    is_turned = own.members[1].is_turned
    turned = as_sequences([pair.sequences[0], (own.pair if is_turned else pair).sequences[1]], pair.alphabet)
    asked = AlignmentOptions(seed=options.seed, adjust_direction=False, reports_estimates=True)
    takes_the_trained_model = pair.alphabet == PROTEIN and choice.names_no_model
    family = align_as_chosen(choice if takes_the_trained_model else choice.as_observed(), turned, pair.names, asked)
    found = cast(Fit, family.fit)
    key = jax.random.key(options.seed)
    drawn = pairs.sample_alignments(
        key, found.model, turned[0], turned[1], found.t, options.schedule.count, band=found.band
    )
    named = (dataclasses.replace(cast(Alignment, one), names=pair.names) for one in drawn)
    alignments = [with_empty_rows(one, records.names) for one in named]
    return (
        found,
        Samples(alignments, [], family.tree, {}, {}, []),
        noted_findings([own], (found.stand_in or found).artefacts),
    )
