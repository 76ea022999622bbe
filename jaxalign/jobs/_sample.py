"""What `jaxalign sample` does, and the library's `phylo.sample_alignments`."""

import dataclasses
from collections.abc import Callable
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._conversion import AlignmentLike, Records, SequencesLike, TreeLike, as_sequences
from jaxalign.data._findings import Findings
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.fit._for_aligning import weak_priors
from jaxalign.fit._missing import with_empty_rows, without_empty_rows
from jaxalign.fit._on_tree import fit_inputs
from jaxalign.fit._result import Fit, held_fit
from jaxalign.fit._tree_inputs import Request
from jaxalign.jobs._align import align_as_chosen
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._family_model import checked_model, start_on_trees, starting_tree
from jaxalign.jobs._fit_on_trees import input_of
from jaxalign.jobs._pair_screening import noted_findings, screened_pairs
from jaxalign.jobs._screening import Screened, ScreenOptions, members_of, screened
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable
from jaxalign.models._parameters import named_parameters
from jaxalign.msa._options import AlignmentOptions
from jaxalign.pairwise import _align as pairs
from jaxalign.phylo._branches import ROOT_LENGTH
from jaxalign.phylo._sampler import MAX_RESIDUES, check_size
from jaxalign.phylo._sampling import BURN_IN, THIN, Run, Samples, Schedule, run_chains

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
    resumed: Run | None,
    save: Callable[[Run], None] | None,
) -> tuple[Fit, Samples, Findings]:
    """Whatever parameters are not given are fitted first, with weak priors, and then held.

    An empty sequence takes no part. It has a row of gaps in each draw, and no tip.
    """
    is_pair = len(records.names) == 2 or sum(map(bool, records.sequences)) == 2
    if is_pair and tree is None and not choice.scores_whole_alignments:
        return _sample_pair(choice, records, options)
    if resumed and not resumed.is_screened:
        log.info("the `checkpoint` began without a screening, so it goes on under the model that it began with")
        options = dataclasses.replace(
            options, screening=ScreenOptions(keeps_letters=True), equal_rates=not choice.gamma_rates
        )
    else:
        choice = choice.as_observed()
    model = checked_model(choice, records.alphabet, records, options.max_residues)
    family = screened(records, model, tree, dataclasses.replace(options.screening, is_rough=False))
    start = start_on_trees(choice, records.alphabet, [family], equal_rates=options.equal_rates)
    own_tree, _ = starting_tree(family)
    found = _fitted(start, family, own_tree, options)
    is_on_the_given_lengths = tree is not None and np.isclose(tree.lengths[:-1].sum(), own_tree.lengths[:-1].sum())
    samples = run_chains(
        (0, options.seed),
        found.model,
        family.members.sequences,
        family.missing,
        own_tree,
        options.schedule,
        start=family.alignment,
        resumed=resumed,
        save=save,
        is_estimated=found.num_parameters > 0 or not is_on_the_given_lengths,
    )
    return found, _of_the_whole_family(samples, family), family.findings


def _fitted(start: FitStart, family: Screened, tree: Tree, options: SampleOptions) -> Fit:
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


def _of_the_whole_family(samples: Samples, family: Screened) -> Samples:
    alignments = list(map(family.set_aside.restored, samples))
    return dataclasses.replace(samples, alignments=alignments, _set_aside=family.set_aside)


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


def sample_alignments(
    key: PRNGKeyArray,
    model: AnyModel,
    sequences: SequencesLike,
    tree: TreeLike,
    count: int,
    *,
    start: AlignmentLike | None = None,
    chains: int | None = None,
    thin: int = THIN,
    burn_in: int = BURN_IN,
    root_length: float = ROOT_LENGTH,
    max_residues: float = MAX_RESIDUES,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> Samples:
    """Draw alignments from their posterior on a tree, by Markov chain Monte Carlo. Runs on the host.

    Args:
        key: the same key and the same number of chains give the same draws.
        model: with a finite indel model. Its parameters are held.
        sequences: a dict by name, records, or what `io.read_sequences` gives. Those without names belong to the
            tree's tips in their order.
        tree: with the length of every branch. `msa.align_by_default(sequences).tree` is a guide tree.
        count: how many alignments to return.
        start: an alignment to start from, such as the default one. Without it, the chains start from that of the
            screening; or if it has made none, each draws its own from the tips to the root.
        chains: by default one for each core, and at least two.
        thin: the sweeps between two draws. It is raised so that each chain makes 100, to judge its mixing.
        burn_in: the sweeps before the first that counts.
        root_length: as for `log_likelihood`.
        max_residues: the most in all. One sequence may have a twentieth of that.
        adjust_direction, keep_unrelated: as for `sample_trees`, which screens a family in the same way.

    Returns:
        `Samples`, a list of `count` alignments whose rows are in the order of `sequences`.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    check_samplable(model)
    schedule = Schedule(count=count, chains=chains, thin=thin, burn_in=burn_in)
    if tree is None:
        raise InputError("this needs a tree; msa.align_by_default(sequences).tree is a guide tree")
    check_size(members_of(sequences, model.alphabet)[0].sequences, max_residues)
    screening = ScreenOptions(adjust_direction=adjust_direction, keep_unrelated=keep_unrelated, keeps_empty=True)
    family = screened(sequences, model, tree, screening, start)
    own_tree = as_tree(labelled(cast(Tree, family.tree)))
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    found = run_chains(
        seed,
        model,
        family.members.sequences,
        family.missing,
        own_tree,
        schedule,
        start=family.start,
        root_length=root_length,
    )
    for note in found.notes:
        log.warning("%s", note)
    return _of_the_whole_family(found, family)
