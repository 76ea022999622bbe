"""Draws of a screened family's alignment, on a given tree."""

import dataclasses
from collections.abc import Sequence
from typing import cast, overload

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike
from jaxalign.data._set_aside import SetAside
from jaxalign.data._tree import SHORTEST, Tree, as_tree, labelled
from jaxalign.mcmc._chain import Chain
from jaxalign.mcmc._sampler import CHAINS, MAX_RESIDUES, Sampler, check_size, for_sweeps
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable
from jaxalign.msa.screen._screening import Screened, ScreenOptions, members_of, screened
from jaxalign.phylo._driver import Save, advance
from jaxalign.phylo._stopping import BURN_IN, THIN, Schedule, UntilDrawn
from jaxalign.phylo._tree_runs import TreeRun, evenly_spread
from jaxalign.trees._branches import ROOT_LENGTH, TreeWeights, weights_on
from jaxalign.trees._histories import history_of, tips_alignment
from jaxalign.trees._observation import Missing


@dataclasses.dataclass(frozen=True, eq=False)
class Samples(Sequence[Alignment]):
    """A list of alignments from the posterior, with what is known of their quality.

    Attributes:
        alignments: the draws.
        histories: the same draws with a row for every node of `tree`. The ancestors' letters are drawn too. They lack
            whatever the screening has set aside.
        tree: binary, with a name for every node.
        r_hat: rank-normalised, for the number of columns, of indels, and of differences within columns. It is near 1
            if the chains agree.
        effective_size: for the same statistics, how many independent draws all the sweeps are worth.
        notes: what to know before trusting the draws. Empty when all is well.
        model: under which they were drawn.
    """

    alignments: list[Alignment] = dataclasses.field(repr=False)
    histories: list[Alignment] = dataclasses.field(repr=False)
    tree: Tree = dataclasses.field(repr=False)
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    notes: list[str]
    model: AnyModel | None = dataclasses.field(default=None, repr=False)
    _missing: Missing | None = dataclasses.field(default=None, repr=False)
    _set_aside: SetAside | None = dataclasses.field(default=None, repr=False)
    _is_out_of_time: bool = dataclasses.field(default=False, repr=False)

    def __len__(self) -> int:
        return len(self.alignments)

    @overload
    def __getitem__(self, index: int) -> Alignment: ...
    @overload
    def __getitem__(self, index: slice) -> list[Alignment]: ...
    def __getitem__(self, index: int | slice) -> Alignment | list[Alignment]:
        return self.alignments[index]


def _samples(
    run: TreeRun, rule: UntilDrawn, count: int, model: AnyModel, weights: TreeWeights, family: Screened, tree: Tree
) -> Samples:
    records = [record for turn in zip(*run.draws()) for record in turn][:count]
    if rule.is_extended(run):
        late = run._replace(records=[own[rule.burn_in(run) :] for own in run.records]).draws()
        records = evenly_spread(late if len(late[0]) * len(late) >= count else run.draws(), count)
    sequences, rng = family.members.sequences, np.random.default_rng(run.walkers[0].seed)
    alignments = [family.set_aside.restored(tips_alignment(tree, record.paths, sequences)) for record in records]
    histories = [history_of(rng, tree, record.paths, sequences, weights) for record in records]
    agreement = rule.agreement(run)
    notes = rule.notes(run, agreement, "the number of " + " and of ".join(agreement.traces_in_doubt))
    if (size := min(agreement.effective_size.values())) < count / 4:
        notes.append(f"the {count} draws are worth only {size:.0f} independent ones; raise `thin`")
    found = alignments, histories, tree, agreement.r_hat, agreement.effective_size, notes, model
    return Samples(*found, family.missing, family.set_aside, rule.is_out_of_time)


def draw_alignments(
    seed: tuple[int, ...],
    model: AnyModel,
    family: Screened,
    tree: Tree,
    schedule: Schedule,
    run: TreeRun,
    save: Save | None = None,
    root_length: float = ROOT_LENGTH,
) -> Samples:
    """The model and the tree, which is from `matched`, are held. A `run` that has no chains yet is started."""
    chain = Chain(model, family.members.sequences, tree.tip_names, moves=["alignment"], root_length=root_length)
    sampler = Sampler(chain._observed_as(family.missing))
    sampler.warn_of_short_branches(tree)
    if run.walkers:
        log.info("resuming from the `checkpoint`, after %d sweeps", run.sweeps)
        walkers = [sampler.resume(own.seed, tree, own.paths, own.capacity, own.sweeps) for own in run.walkers]
    else:
        walkers = parallel_map(lambda k: sampler.start((*seed, k), tree, family.start), range(schedule.chains))
    run = run._replace(walkers=walkers, records=run.records or [[] for _ in walkers])
    weights = weights_on(model, tree.lengths.clip(SHORTEST), root_length)
    rule = UntilDrawn(schedule, run)
    advance(sampler, run, rule, save, for_sweeps(weights))
    return _samples(run, rule, schedule.count, model, weights, family, tree)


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
    max_seconds: float | None = None,
    root_length: float = ROOT_LENGTH,
    max_residues: float = MAX_RESIDUES,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> Samples:
    """Draw alignments from their posterior on a tree, by Markov chain Monte Carlo. Runs on the host.

    Args:
        key: the same key gives the same draws.
        model: with a finite indel model. Its parameters are held.
        sequences: a dict by name, records, or what `io.read_sequences` gives. Those without names belong to the
            tree's tips in their order.
        tree: with the length of every branch. `msa.align_by_default(sequences).tree` is a guide tree.
        count: how many alignments to return.
        start: an alignment to start from, such as the default one. Without it, the chains start from that of the
            screening; or if it has made none, each draws its own from the tips to the root.
        chains: by default four.
        thin: the sweeps between two draws. It is raised so that each chain makes 100, to judge its mixing.
        burn_in: the sweeps before the first that counts.
        max_seconds: if the chains do not agree once they have made their draws, they go on for at most this long in
            all, by default an hour. The draws are then spread over the longer run.
        root_length: as for `log_likelihood`.
        max_residues: the most in all. One sequence may have a twentieth of that.
        adjust_direction, keep_unrelated: as for `sample_trees`, which screens a family in the same way.

    Returns:
        `Samples`, a list of `count` alignments whose rows are in the order of `sequences`.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    check_samplable(model)
    schedule = Schedule(
        count=count, chains=CHAINS if chains is None else chains, thin=thin, burn_in=burn_in, max_seconds=max_seconds
    )
    if tree is None:
        raise InputError("this needs a tree; msa.align_by_default(sequences).tree is a guide tree")
    check_size(members_of(sequences, model.alphabet)[0].sequences, max_residues)
    screening = ScreenOptions(adjust_direction=adjust_direction, keep_unrelated=keep_unrelated, keeps_empty=True)
    family = screened(sequences, model, tree, screening, start)
    own_tree = as_tree(labelled(cast(Tree, family.tree)))
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    found = draw_alignments(seed, model, family, own_tree, schedule, TreeRun("", [], []), root_length=root_length)
    for note in found.notes:
        log.warning("%s", note)
    return found
