"""What `jaxalign tree` does: a family's tree and its alignment, drawn together."""

import dataclasses
import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._threads import cores
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, Records, SequencesLike
from jaxalign.data._tree import Tree
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._family_model import alphabet_of, checked_model, start_of
from jaxalign.jobs._screening import Screened, ScreenOptions, members_of, screened, warn_of_closed_ends
from jaxalign.jobs._site_rates import with_gamma_rates
from jaxalign.jobs._tree_summary import Distinct, TreeSamples, copies_among, summarised
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable, may_lack_ends
from jaxalign.models._precision import on_host
from jaxalign.msa._members import Members
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.phylo._chain import MOVES, Chain
from jaxalign.phylo._sampler import Sampler
from jaxalign.phylo._target import LengthPrior
from jaxalign.phylo._tree_runs import Limits, TreeRun, advance

MAX_RESIDUES = 50_000
# The first chain's tree is from all columns, and each other's from a few random ones, so that they begin far apart.
_SHARE_OF_COLUMNS = 0.3
_SHORTEST_START = 0.1  # of the mean length of a branch


@dataclasses.dataclass(frozen=True, kw_only=True)
class TreeOptions(Limits):
    """As for `sample_trees`. A `tree` is held."""

    count: int = 100
    chains: int | None = None
    fixed: Collection[str] | None = None
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None
    length_prior: LengthPrior | None = None
    screening: ScreenOptions = dataclasses.field(default_factory=ScreenOptions)
    max_residues: float = MAX_RESIDUES
    tree: Tree | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count < 1 or (self.chains is not None and self.chains < 1):
            raise InputError("`count` and `chains` must be positive")


def _check_distinct(count: int) -> None:
    if count < 2:
        raise InputError("all the sequences are the same, so they say nothing of their tree")


def screened_over_trees(data: SequencesLike | AlignmentLike, model: AnyModel, options: TreeOptions) -> Screened:
    """A family that is too large is refused before any work."""
    members, held = members_of(data, model.alphabet)
    originals = copies_among(members, held).originals
    _check_distinct(len(originals))
    if (residues := members.lengths[originals].sum()) > options.max_residues:
        raise InputError(
            f"its {residues:,} residues are over the limit of {options.max_residues:,.0f}; use fewer sequences, or"
            " align them and give that to IQ-TREE, or raise `max_residues` and wait"
        )
    return screened(data, model, None, options.screening)


def _first_tree(table: DistanceTable, members: Members, alignment: Alignment, seed: tuple[int, ...]) -> Tree:
    symbols = members.symbol_rows(members.columns_in(alignment))
    columns = np.random.default_rng(seed).permutation(symbols.shape[1])
    is_first_chain = seed[-1] == 0
    some = columns if is_first_chain else columns[: max(int(_SHARE_OF_COLUMNS * len(columns)), 30)]
    rough, _ = guide_tree(table, symbols[:, some])
    tree, _ = guide_tree(table, symbols, Tree(rough.parents, np.nan * rough.lengths, rough.names))
    shortest = _SHORTEST_START * max(tree.lengths.mean(), 1 / max(len(columns), 1))
    return Tree(tree.parents, tree.lengths.clip(shortest), (*members.names, *tree.names[len(members) :]))


def draw_trees(
    seed: tuple[int, ...],
    model: AnyModel,
    family: Screened,
    options: TreeOptions,
    resumed: TreeRun | None = None,
    save: Callable[[TreeRun], None] | None = None,
) -> TreeSamples:
    distinct = Distinct.all_of(family) if options.tree else Distinct.of(family)
    members, held = distinct.members, distinct.alignment
    _check_distinct(len(members))
    missing = family.missing[distinct.copies.originals]
    left_out = ["alignment"] * (held is not None) + ["topology", "lengths"] * (options.tree is not None)
    chain = Chain(
        on_host(model, np.float32),
        members.sequences,
        members.names,
        moves=[move for move in MOVES if move not in left_out],
        fixed=options.fixed,
        tied=options.tied,
        priors=options.priors,
        length_prior=options.length_prior,
    )._observed_as(missing)
    sampler = Sampler(chain)
    chains = options.chains or (len(resumed.walkers) if resumed else max(cores(), 2))
    numbers = [np.asarray(leaf, np.float32).ravel().tolist() for leaf in jax.tree.leaves((model, chain._target.free))]
    observation = may_lack_ends(model) if resumed and not resumed.is_screened else missing.tolist()
    given = (seed, chains, model._title, numbers, chain._target.free.layout, observation, members.names)
    job = hashlib.sha256(repr((*given, held.rows if held else members.sequences.strings())).encode()).hexdigest()

    if resumed and resumed.job != job:
        raise InputError("the `checkpoint` is of other data or other settings; remove it, or name another")
    if resumed:
        log.info("resuming from the `checkpoint`, after %d sweeps", resumed.sweeps)
        run = resumed
    else:
        alignment = distinct.part_of(family.alignment)
        seeds = [(*seed, number) for number in range(chains)]
        if options.tree:
            trees = [options.tree] * chains
        else:
            warn_of_closed_ends(family)
            table = DistanceTable(model)
            trees = [_first_tree(table, members, alignment, own) for own in seeds]
        walkers = [sampler.start(own, tree, alignment) for own, tree in zip(seeds, trees)]
        run = TreeRun(job, walkers, [[] for _ in walkers])
    notes = advance(sampler, run, options, save)
    progress("summarising")
    return summarised(chain, run, distinct, options.count, notes, options.tree)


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
    save: Callable[[TreeRun], None] | None = None,
) -> TreeSamples:
    if resumed and not resumed.is_screened:
        log.info("the `checkpoint` began without a screening, so it goes on under the model that it began with")
        choice = dataclasses.replace(choice, ends=choice.ends or "free")
        options = dataclasses.replace(options, screening=dataclasses.replace(options.screening, keeps_letters=True))
    choice, alphabet = choice_over_trees(choice, equal_rates), alphabet_of(choice, data)
    family = screened_over_trees(data, checked_model(choice, alphabet, data, np.inf), options)
    start = start_of(choice, alphabet, [family])
    return draw_trees((0, seed), start.model, family, with_start(options, start), resumed, save)


def sample_trees(
    key: PRNGKeyArray,
    model: AnyModel,
    sequences: SequencesLike | AlignmentLike,
    count: int = 100,
    *,
    chains: int | None = None,
    fixed: Collection[str] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    length_prior: LengthPrior | None = None,
    outgroup: str | Sequence[str] = (),
    min_sweeps: int | None = None,
    max_sweeps: int | None = None,
    max_seconds: float | None = None,
    max_residues: float = MAX_RESIDUES,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> TreeSamples:
    """Draw a family's tree, branch lengths, parameters and history together. Runs on the host.

    The family is screened as the commands screen it. Then several chains start from different trees, and run until
    they agree.

    Args:
        key: the same key and the same number of chains give the same result, unless `max_seconds` ends the run.
        model: as for `Chain`. `jaxalign tree` uses `RS07` with `GammaRates` and `ends="observed"`, under which
            a long stretch that one tip lacks or carries is no indel.
        sequences: a dict by name, records, or what `io.read_sequences` gives. An `Alignment` is held as it is.
        count: how many draws to return. The supports rest on every sweep after the burn-in.
        chains: by default one for each core, and at least two.
        fixed, tied, priors, length_prior: as for `Chain`.
        outgroup: the names of the tips that the summary tree sets apart at its root. Without any, it is rooted at its
            midpoint.
        min_sweeps, max_sweeps: of each chain. By default at least 300 and at most 600.
        max_seconds: after which the run ends.
        max_residues: the most in all the distinct sequences.
        adjust_direction: turn the members that are on the other strand.
        keep_unrelated: keep the members that look unrelated or rotated. Otherwise they get no tip, with a warning.

    Returns:
        `TreeSamples`.

    Raises:
        InputError: if the model cannot go on a tree, or the family is too large.
    """
    options = TreeOptions(
        count=count,
        chains=chains,
        fixed=fixed,
        tied=tied,
        priors=priors,
        length_prior=length_prior,
        screening=ScreenOptions(
            adjust_direction=adjust_direction,
            keep_unrelated=keep_unrelated,
            outgroup=[outgroup] if isinstance(outgroup, str) else outgroup,
            keeps_empty=True,
        ),
        min_sweeps=min_sweeps,
        max_sweeps=max_sweeps,
        max_seconds=max_seconds,
        max_residues=max_residues,
    )
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    check_samplable(model)
    found = draw_trees(seed, model, screened_over_trees(sequences, model, options), options)
    for note in found.notes:
        log.warning("%s", note)
    return found
