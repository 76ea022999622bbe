"""A family's tree and its alignment, drawn together."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, SequencesLike
from jaxalign.data._tree import Tree
from jaxalign.mcmc._chain import MOVES, Chain
from jaxalign.mcmc._sampler import Sampler, Walker
from jaxalign.mcmc._target import LengthPrior
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import on_host
from jaxalign.msa._members import Members
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.msa.screen._screening import Screened, ScreenOptions, members_of, screened, warn_of_closed_ends
from jaxalign.phylo import _released_runs
from jaxalign.phylo._driver import Save, advance, digest_of, refuse_the_checkpoint
from jaxalign.phylo._stopping import Limits, UntilAgreed
from jaxalign.phylo._tips import Distinct, copies_among
from jaxalign.phylo._tree_runs import Agreement, TreeRun, chains_for
from jaxalign.phylo._tree_samples import TreeSamples, summarised
from jaxalign.trees._observation import Missing

MAX_RESIDUES = 50_000
_SHARE_OF_COLUMNS = 0.3
_MOST_SHUFFLED = 24  # tips. More would take a chain too long to put right.
_SHORTEST_START = 0.1  # of the mean length of a branch


@dataclasses.dataclass(frozen=True, kw_only=True)
class TreeOptions:
    """As for `sample_trees`. A `tree` is held."""

    count: int = 100
    chains: int | None = None
    limits: Limits = dataclasses.field(default_factory=Limits)
    fixed: Collection[str] | None = None
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None
    length_prior: LengthPrior | None = None
    screening: ScreenOptions = dataclasses.field(default_factory=ScreenOptions)
    max_residues: float = MAX_RESIDUES
    tree: Tree | None = None

    def __post_init__(self) -> None:
        if self.count < 1 or (self.chains is not None and self.chains < 1):
            raise InputError("`count` and `chains` must be positive")


def _check_distinct(count: int) -> None:
    if count < 2:
        raise InputError("all the sequences are the same, so they say nothing of their tree")


def screened_over_trees(
    data: SequencesLike | AlignmentLike, model: AnyModel, options: TreeOptions, *, is_alone: bool = True
) -> Screened:
    """A family that is too large is refused before any work. Unless it `is_alone`, it need not tell its tree."""
    members, held = members_of(data, model.alphabet, options.screening.coding)
    originals = copies_among(members, held).originals
    if is_alone:
        _check_distinct(len(originals))
    if (residues := members.lengths[originals].sum()) > options.max_residues:
        raise InputError(
            f"its {residues:,} residues are over the limit of {options.max_residues:,.0f}; use fewer sequences, or"
            " align them and give that to IQ-TREE, or raise `max_residues` and wait"
        )
    return screened(data, model, None, options.screening)


def first_tree(table: DistanceTable, members: Members, alignment: Alignment, seed: tuple[int, ...]) -> Tree:
    """Chains begin far apart, so that their agreement means something.

    The first one's tree is from all columns, and the third's from a few random ones. Every second chain starts from a
    random tree. In a large family, that is one in which some tips have changed places.
    """
    symbols, rng, number = members.symbol_rows(members.columns_in(alignment)), np.random.default_rng(seed), seed[-1]
    columns, rows = rng.permutation(symbols.shape[1]), np.arange(len(members))
    some = columns[: max(int(_SHARE_OF_COLUMNS * len(columns)), 30)] if number else columns
    if number % 2:
        shuffled = rng.permutation(rows)[:_MOST_SHUFFLED]
        rows[np.sort(shuffled)] = shuffled
    rough, _ = guide_tree(table, symbols[rows][:, some])
    tree, _ = guide_tree(table, symbols, Tree(rough.parents, np.nan * rough.lengths, rough.names))
    return with_movable_lengths(tree, members.names, len(columns))


def with_movable_lengths(tree: Tree, names: Sequence[str], columns: int) -> Tree:
    shortest = _SHORTEST_START * max(tree.lengths.mean(), 1 / max(columns, 1))
    return Tree(tree.parents, tree.lengths.clip(shortest), (*names, *tree.names[len(names) :]))


def _sampled_members(family: Screened, options: TreeOptions, resumed: TreeRun | None) -> Distinct:
    """Identical sequences have a tip each, unless they are too many, or the run began with one for them all."""
    distinct = Distinct.of(family)
    if not options.tree:
        _check_distinct(len(distinct.members))
    if resumed:
        joins_copies = len(resumed.records[0][0].tree.tips) == len(distinct.members)
    elif joins_copies := not options.tree and len(family.members.owners) > options.max_residues:
        log.info(
            "identical sequences are sampled as one, to stay within `max_residues`, so their groups get no support"
        )
    return distinct if joins_copies else Distinct.all_of(family)


def chain_for(model: AnyModel, members: Members, missing: Missing, options: TreeOptions, *, is_aligned: bool) -> Chain:
    left_out = ["alignment"] * is_aligned + ["topology", "lengths"] * (options.tree is not None)
    return Chain(
        on_host(model, np.float32),
        members.sequences,
        members.names,
        moves=[move for move in MOVES if move not in left_out],
        fixed=options.fixed,
        tied=options.tied,
        priors=options.priors,
        length_prior=options.length_prior,
    )._observed_as(missing)


def settings_of(chain: Chain, rows: Sequence[str]) -> tuple[object, ...]:
    """All that its draws depend on, for a digest."""
    target, coordinates = chain._target, chain._target.free.coordinates
    drawn = [block.name for block in coordinates.blocks], coordinates.ties, target.free.means, target.free.widths
    return target.model, drawn, chain._names, rows, np.argwhere(target.missing)


def _job_of(seed: tuple[int, ...], count: int, chain: Chain, distinct: Distinct, resumed: TreeRun | None) -> str:
    """The digest. Raises `InputError` if the run that is resumed was another job."""
    rows = distinct.alignment.rows if distinct.alignment else distinct.members.sequences.strings()
    job = digest_of(seed, count, *settings_of(chain, rows))
    if not resumed or resumed.job == job:
        return job
    if resumed.version and _released_runs.is_of_this_chain(resumed, seed, count, chain, rows):
        return job
    raise refuse_the_checkpoint()


def _started(
    seeds: list[tuple[int, ...]], sampler: Sampler, model: AnyModel, distinct: Distinct, held: Tree | None
) -> list[Walker]:
    alignment = distinct.part_of(distinct.family.alignment)
    if held:
        return [sampler.start(seed, held, alignment) for seed in seeds]
    warn_of_closed_ends(distinct.family)
    table = DistanceTable(model)
    return [sampler.start(seed, first_tree(table, distinct.members, alignment, seed), alignment) for seed in seeds]


def draw_trees(
    seed: tuple[int, ...],
    model: AnyModel,
    family: Screened,
    options: TreeOptions,
    resumed: TreeRun | None = None,
    save: Save | None = None,
) -> TreeSamples:
    """The way of a screened family: chains start from different trees, run until they agree, and are summed up."""
    distinct = _sampled_members(family, options, resumed)
    missing = family.missing[distinct.copies.originals]
    chain = chain_for(model, distinct.members, missing, options, is_aligned=family.held is not None)
    if resumed and not resumed.is_screened:
        chain = _released_runs.with_unordered_rates(chain)
    sampler = Sampler(chain)
    count = chains_for(options.chains, resumed)
    job = _job_of(seed, count, chain, distinct, resumed) if resumed or save else ""
    if resumed:
        log.info("resuming from the `checkpoint`, after %d sweeps", resumed.sweeps)
        run = resumed._replace(job=job, version=None)
    else:
        walkers = _started([(*seed, number) for number in range(count)], sampler, model, distinct, options.tree)
        run = TreeRun(job, walkers, [[] for _ in walkers])
    judge = functools.partial(Agreement.of, named=chain._target.traces)
    rule = UntilAgreed(options.limits, judge, options.count // count)
    advance(sampler, run, rule, save)
    progress("summarising")
    return summarised(chain, run, rule, distinct, options.count, options.tree)
