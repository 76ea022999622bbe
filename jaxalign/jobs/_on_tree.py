"""What `jaxalign fit` and `jaxalign sample` do with a family. Their chains start from the default alignment."""

import dataclasses
from collections.abc import Callable
from typing import cast

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, guess_alphabet
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.data._tips import as_guide, matched
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit import Fit, on_tree
from jaxalign.fit._for_aligning import weak_priors
from jaxalign.fit._missing import with_empty_rows, without_empty_rows
from jaxalign.fit._result import held_fit
from jaxalign.jobs._align import align_as_chosen, align_by_default
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._ragged import warn_if_ragged
from jaxalign.jobs._tree_units import in_substitutions
from jaxalign.models._on_trees import checked_parts, has_free_ends
from jaxalign.models._parameters import named_parameters
from jaxalign.models.substitution._whole_codons import CODONS
from jaxalign.msa._on_tree import completed
from jaxalign.msa._options import AlignmentOptions
from jaxalign.pairwise._align import sample_alignments
from jaxalign.phylo._sampler import check_size
from jaxalign.phylo._sampling import Run, Samples, Schedule, check_samplable, run_chains

_DRAWS_BEFORE_SAMPLING = 60  # for the fit whose estimates the sampler holds
_SHORTEST_GUESS = 1e-3  # a guide tree's zero would stop the chains from mixing


def _fit_start(choice: ModelChoice, data: Alignment | Records, max_residues: float) -> FitStart:
    """All that can be refused is refused here, before any work."""
    if "t" in choice.values:
        raise InputError("the tree gives the times; leave t out of `values`")
    alphabet = choice.alphabet or (data.alphabet if isinstance(data, Records) else guess_alphabet(data.rows))
    start = choice.fit_start(alphabet, data.sequences)
    if isinstance(data, Records):
        check_samplable(start.model)
    if has_free_ends(start.model) or checked_parts(start.model).chain is not None:
        check_samplable(start.model)
        check_size(as_sequences(data.sequences, alphabet), max_residues)
    return start._replace(fixed=[name for name in start.fixed if name != "t"])


def first_guess(start: FitStart, data: Alignment | Records, tree: Tree | None) -> tuple[Alignment, Tree, bool]:
    """An alignment, a tree with lengths, and whether those are guesses."""
    if tree:
        alphabet = start.model.alphabet
        letters = as_sequences(data.sequences, DNA if alphabet == CODONS else alphabet)
        tree = in_substitutions(as_guide(tree, data.names), letters, alphabet._width)
    alignment = data if isinstance(data, Alignment) else align_by_default(data, tree=tree).alignment
    if not has_free_ends(start.model):
        warn_if_ragged(alignment)
    tree, is_guessed = completed(start.model, alignment, tree)
    lengths = tree.lengths.clip(_SHORTEST_GUESS) if is_guessed else tree.lengths
    return alignment, labelled(matched(Tree(tree.parents, lengths, tree.names), data.names)), is_guessed


def fit_as_chosen(
    choice: ModelChoice,
    data: Alignment | Records,
    tree: Tree | None,
    *,
    fit_branches: bool,
    draws: int | None,
    seed: int,
    max_residues: float,
) -> Fit:
    data = without_empty_rows(data)
    start = _fit_start(choice, data, max_residues)
    alignment, tree, is_guessed = first_guess(start, data, tree)
    return on_tree(
        start.model,
        data,
        tree,
        fit_branches=fit_branches or is_guessed,
        fixed=start.fixed,
        tied=start.tied,
        start=None if alignment is data else alignment,
        draws=draws,
        seed=seed,
        max_residues=max_residues,
    )


def _sample_pair(choice: ModelChoice, records: Records, count: int, seed: int) -> tuple[Fit, Samples]:
    """Its draws are exact and independent, so there is nothing to judge."""
    sequences = as_sequences(records, records.alphabet)
    family = align_as_chosen(choice, sequences, records.names, AlignmentOptions(seed=seed))
    found = cast(Fit, family.fit)
    drawn = sample_alignments(
        jax.random.key(seed), found.model, sequences[0], sequences[1], found.t, count, band=found.band
    )
    alignments = [dataclasses.replace(cast(Alignment, one), names=records.names) for one in drawn]
    return found, Samples(alignments, [], family.tree, {}, {}, [])


def sample_as_chosen(
    choice: ModelChoice,
    records: Records,
    tree: Tree | None,
    schedule: Schedule,
    *,
    seed: int,
    max_residues: float,
    resumed: Run | None,
    save: Callable[[Run], None] | None,
) -> tuple[Fit, Samples]:
    """Whatever parameters are not given are fitted first, with weak priors, and then held.

    An empty sequence takes no part. It has a row of gaps in each draw, and no tip.
    """
    takes_pairs = tree is None and not choice.scores_whole_alignments
    known = records if takes_pairs and len(records.names) == 2 else without_empty_rows(records)
    if takes_pairs and len(known.names) == 2:
        found, samples = _sample_pair(choice, known, schedule.count, seed)
    else:
        found, samples = _sample_family(choice, known, tree, schedule, seed, max_residues, resumed, save)
    return found, dataclasses.replace(samples, alignments=[with_empty_rows(draw, records.names) for draw in samples])


def _sample_family(
    choice: ModelChoice,
    records: Records,
    tree: Tree | None,
    schedule: Schedule,
    seed: int,
    max_residues: float,
    resumed: Run | None,
    save: Callable[[Run], None] | None,
) -> tuple[Fit, Samples]:
    start = _fit_start(choice, records, max_residues)
    alignment, tree, is_guessed = first_guess(start, records, tree)
    is_held = named_parameters(start.model).keys() <= {*start.fixed}
    is_estimated = is_guessed or not is_held
    if is_held:
        found = dataclasses.replace(held_fit(start.model, tree.lengths), tree=tree)
    else:
        found = on_tree(
            start.model,
            records,
            tree,
            fixed=start.fixed,
            tied=start.tied,
            priors=weak_priors(start.model, start.fixed),
            start=alignment,
            draws=_DRAWS_BEFORE_SAMPLING,
            seed=seed,
            max_residues=max_residues,
        )
    sequences = jax.tree.map(np.asarray, as_sequences(records, records.alphabet))
    samples = run_chains(
        (0, seed),
        found.model,
        sequences,
        tree,
        schedule,
        start=alignment,
        resumed=resumed,
        save=save,
        is_estimated=is_estimated,
    )
    return found, samples
