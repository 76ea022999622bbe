"""What `jaxalign fit` and `jaxalign sample` do with a family. Their chains start from the default alignment."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, Alphabet, guess_alphabet
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.data._tips import as_guide, matched
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit import Fit, on_tree
from jaxalign.fit._branch_classes import carried_over
from jaxalign.fit._for_aligning import weak_priors
from jaxalign.fit._missing import with_empty_rows, without_empty_rows
from jaxalign.fit._on_tree import fit_inputs
from jaxalign.fit._result import held_fit
from jaxalign.fit._tree_inputs import Input, Request, prepared
from jaxalign.jobs._align import align_as_chosen, align_by_default
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._ragged import warn_if_ragged
from jaxalign.jobs._tree_units import in_substitutions
from jaxalign.jobs._trees import first_alignment, in_one_piece, members_of
from jaxalign.models._on_trees import checked_parts, has_free_ends
from jaxalign.models._parameters import named_parameters
from jaxalign.models.substitution._whole_codons import CODONS
from jaxalign.msa._on_tree import completed
from jaxalign.msa._options import AlignmentOptions
from jaxalign.pairwise._align import sample_alignments
from jaxalign.phylo._chain import closed
from jaxalign.phylo._sampler import check_size
from jaxalign.phylo._sampling import Run, Samples, Schedule, check_samplable, run_chains

_DRAWS_BEFORE_SAMPLING = 60  # for the fit whose estimates the sampler holds
_SHORTEST_GUESS = 1e-3  # a guide tree's zero would stop the chains from mixing


def _fit_start(choice: ModelChoice, data: Alignment | Records, max_residues: float) -> FitStart:
    """All that can be refused is refused here, before any work."""
    choice.check_for_a_tree()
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
    if isinstance(data, Alignment):
        alignment = data
    else:
        members, _ = members_of(data, start.model)
        alignment = in_one_piece(
            closed(start.model)[0], members, align_by_default(data, tree=tree, adjust_direction=False).alignment
        )
    if not has_free_ends(start.model):
        warn_if_ragged(alignment)
    tree, is_guessed = completed(start.model, alignment, tree)
    lengths = tree.lengths.clip(_SHORTEST_GUESS) if is_guessed else tree.lengths
    return alignment, labelled(matched(Tree(tree.parents, lengths, tree.names), data.names)), is_guessed


class OnItsTree(NamedTuple):
    """A family as it was read. `labels` are the classes of its tree's branches, if those are to be fitted."""

    data: Alignment | Records
    tree: Tree | None
    labels: Sequence[str] | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitOptions:
    fit_branches: bool
    draws: int | None
    seed: int
    max_residues: float
    log_likelihood: bool
    distributed: bool = False

    def request(self, start: FitStart) -> Request:
        is_free = has_free_ends(start.model)
        return Request(
            model=closed(start.model)[0] if is_free else start.model,
            has_free_ends=is_free,
            fixed=start.fixed,
            tied=start.tied,
            draws=self.draws,
            seed=self.seed,
            max_residues=self.max_residues,
            log_likelihood=self.log_likelihood,
            distributed=self.distributed,
        )


def _input_from(start: FitStart, family: OnItsTree, options: FitOptions, guess: Alignment | Records) -> Input:
    """With whatever its tree lacks. Its chains start from `guess`, or from the default alignment of that."""
    alignment, tree, is_guessed = first_guess(start, guess, family.tree)
    labels = None if family.tree is None or family.labels is None else carried_over(family.tree, family.labels, tree)
    first = None if alignment is family.data else alignment
    fit_branches = options.fit_branches or is_guessed
    return prepared(options.request(start), family.data, tree, first, labels, fit_branches=fit_branches)


def one_of_many(start: FitStart, family: OnItsTree, options: FitOptions) -> Input:
    """Its first alignment is a rough one. A family that is too large is refused before even that is made."""
    data = without_empty_rows(family.data)
    members, held = members_of(data, start.model)
    check_size(members.sequences, options.max_residues)
    if len(members) < 2:
        raise InputError("a tree needs two sequences or more; add some")
    guess = data if held else first_alignment(closed(start.model)[0], members)
    return _input_from(start, family._replace(data=data), options, guess)


@jax.enable_x64(True)
def fit_as_chosen(choice: ModelChoice, family: OnItsTree, options: FitOptions) -> Fit:
    data = without_empty_rows(family.data)
    start = _fit_start(choice, data, options.max_residues)
    own = _input_from(start, family._replace(data=data), options, data)
    return fit_inputs(options.request(start), [own], is_pooled=False)


def start_for_many(
    choice: ModelChoice, alphabet: Alphabet, families: Iterable[OnItsTree], distributed: bool
) -> FitStart:
    choice.check_for_a_tree()
    sequences = [sequence for family in families for sequence in family.data.sequences]
    start = choice.fit_start(alphabet, sequences or [""], distributed=distributed)
    check_samplable(start.model)
    return start._replace(fixed=[name for name in start.fixed if name != "t"])


@jax.enable_x64(True)
def fit_many(start: FitStart, inputs: Sequence[Input], options: FitOptions) -> Fit:
    return fit_inputs(options.request(start), inputs, is_pooled=True)


def _sample_pair(choice: ModelChoice, records: Records, count: int, seed: int) -> tuple[Fit, Samples]:
    """Its draws are exact and independent, so there is nothing to judge."""
    sequences = as_sequences(records, records.alphabet)
    family = align_as_chosen(choice, sequences, records.names, AlignmentOptions(seed=seed, adjust_direction=False))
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
