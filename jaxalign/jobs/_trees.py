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
from jaxalign.data._alignment import Alignment, without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, guess_alphabet
from jaxalign.data._conversion import AlignmentLike, Records, SequencesLike, as_alignment, as_family, is_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree
from jaxalign.fit._missing import without_empty_rows
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._methods import default_method, method_of_model
from jaxalign.jobs._ragged import warn_if_ragged
from jaxalign.jobs._tree_summary import Distinct, TreeSamples, summarised
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import on_host
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._pipeline import align_family
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.phylo._chain import MOVES, Chain, closed
from jaxalign.phylo._sampler import Sampler
from jaxalign.phylo._target import LengthPrior
from jaxalign.phylo._tree_runs import Limits, TreeRun, advance

MAX_RESIDUES = 50_000
_GAMMA_CATEGORIES = 4
# The first chain's tree is from all columns, and each other's from a few random ones, so that they begin far apart.
_SHARE_OF_COLUMNS = 0.3
_SHORTEST_START = 0.1  # of the mean length of a branch
_ONE_ROUND = AlignmentOptions(rounds=1, reports_estimates=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TreeOptions(Limits):
    """As for `sample_trees`. A `tree` is held, and its chains begin at the alignment `start`."""

    count: int = 100
    chains: int | None = None
    fixed: Collection[str] | None = None
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None
    length_prior: LengthPrior | None = None
    outgroup: Sequence[str] = ()
    max_residues: float = MAX_RESIDUES
    tree: Tree | None = None
    start: Alignment | None = None


def _check(distinct: Distinct, options: TreeOptions) -> None:
    if options.count < 1 or (options.chains is not None and options.chains < 1):
        raise InputError("`count` and `chains` must be positive")
    if unknown := [name for name in options.outgroup if name not in distinct.everyone.names]:
        raise InputError(f"the `outgroup` {unknown[0]!r} is not among the sequences; give a name in full")
    if len({*options.outgroup}) == len(distinct.everyone):
        raise InputError("the `outgroup` holds every sequence; leave some out")
    if len(distinct.members) < 2:
        raise InputError("all the sequences are the same, so they say nothing of their tree")
    if (residues := len(distinct.members.owners)) > options.max_residues:
        raise InputError(
            f"its {residues:,} residues are over the limit of {options.max_residues:,.0f}; use fewer sequences, or"
            " align them and give that to IQ-TREE, or raise `max_residues` and wait"
        )


def _aligned_once(members: Members, method: Method, tree: Tree | None = None) -> Alignment:
    with jax.enable_x64(True):
        return align_family(members.sequences, members.names, method, tree).alignment


def in_one_piece(model: AnyModel, members: Members, alignment: Alignment) -> Alignment:
    """The default lays groups side by side if it cannot tell that they are related. A chain would never join them.

    The default's alignment still tells the groups apart, as the tree along which the model then merges them must.
    """
    from scipy.sparse import csgraph

    present = alignment.present[members.lengths > 0].astype(np.float32)
    if csgraph.connected_components(present @ present.T > 0, directed=False)[0] <= 1:
        return alignment
    log.info("the chains start with those groups aligned to each other, as a tree takes them to be related")
    _, distances = guide_tree(DistanceTable(model), members.symbol_rows(members.columns_in(alignment)))
    tree = matched(neighbour_joining(distances, members.names), members.names)
    return _aligned_once(members, method_of_model(model, members.sequences, _ONE_ROUND), tree)


def first_alignment(model: AnyModel, members: Members) -> Alignment:
    """A quick one. The chains soon forget it."""
    if members.alphabet not in (DNA, PROTEIN):
        return _aligned_once(members, method_of_model(model, members.sequences, _ONE_ROUND))
    return in_one_piece(model, members, _aligned_once(members, default_method(members.sequences, _ONE_ROUND)))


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
    distinct: Distinct,
    options: TreeOptions,
    resumed: TreeRun | None = None,
    save: Callable[[TreeRun], None] | None = None,
) -> TreeSamples:
    plain, has_free_ends = closed(model)
    _check(distinct, options)
    members, held = distinct.members, distinct.alignment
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
    )
    sampler = Sampler(chain)
    chains = options.chains or (len(resumed.walkers) if resumed else max(cores(), 2))
    numbers = [np.asarray(leaf, np.float32).ravel().tolist() for leaf in jax.tree.leaves((model, chain._target.free))]
    given = (seed, chains, model._title, numbers, chain._target.free.layout, has_free_ends, members.names)
    job = hashlib.sha256(repr((*given, held.rows if held else members.sequences.strings())).encode()).hexdigest()

    if resumed and resumed.job != job:
        raise InputError("the `checkpoint` is of other data or other settings; remove it, or name another")
    if resumed:
        log.info("resuming from the `checkpoint`, after %d sweeps", resumed.sweeps)
        run = resumed
    else:
        alignment = held or options.start or first_alignment(plain, members)
        seeds = [(*seed, number) for number in range(chains)]
        if options.tree:
            trees = [options.tree] * chains
        else:
            if not has_free_ends:
                warn_if_ragged(alignment)
            table = DistanceTable(plain)
            trees = [_first_tree(table, members, alignment, own) for own in seeds]
        walkers = [sampler.start(own, tree, alignment) for own, tree in zip(seeds, trees)]
        run = TreeRun(job, walkers, [[] for _ in walkers])
    notes = advance(sampler, run, options, save)
    progress("summarising")
    return summarised(chain, run, distinct, options.count, options.outgroup, notes, options.tree)


def start_as_chosen(choice: ModelChoice, data: Alignment | Records, *, equal_rates: bool) -> FitStart:
    """The model of `tree` and `ancestors`: with gamma rates and free ends, unless others are asked for."""
    choice.check_for_a_tree()
    if equal_rates and choice.gamma_rates:
        raise InputError("`equal_rates=True` and `gamma_rates` exclude each other; choose one")
    if len(data.names) < 2:
        raise InputError("a tree needs two sequences or more; add some")
    choice = dataclasses.replace(choice, purpose="topology", ends=choice.ends or "free")
    if not equal_rates and not choice.gamma_rates and not choice.holds_a_whole_model:
        choice = dataclasses.replace(choice, gamma_rates=_GAMMA_CATEGORIES)
    alphabet = choice.alphabet or (data.alphabet if isinstance(data, Records) else guess_alphabet(data.rows))
    start = choice.fit_start(alphabet, data.sequences)
    return start._replace(fixed=[name for name in start.fixed if name != "t"])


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
    data = without_empty_rows(data)
    model, _, fixed, tied = start_as_chosen(choice, data, equal_rates=equal_rates)
    options = dataclasses.replace(options, fixed=fixed, tied=tied)
    return draw_trees((0, seed), model, Distinct.of(*members_of(data, model)), options, resumed, save)


def members_of(data: SequencesLike | AlignmentLike, model: AnyModel) -> tuple[Members, Alignment | None]:
    """With the alignment that is to be held, if the data are one."""
    if is_alignment(data):
        alignment = without_empty_columns(as_alignment(data))
        return Members(*as_family(alignment.sequences, alignment.names, model.alphabet)), alignment
    return Members(*as_family(data, None, model.alphabet)), None  # type: ignore[arg-type]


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
) -> TreeSamples:
    """Draw a family's tree, branch lengths, parameters and history together. Runs on the host.

    Several chains start from different trees, and run until they agree.

    Args:
        key: the same key and the same number of chains give the same result, unless `max_seconds` ends the run.
        model: as for `Chain`. `jaxalign tree` uses `RS07` with `GammaRates` and `ends="free"`.
        sequences: a dict by name, records, or what `io.read_sequences` gives. An `Alignment` is held as it is.
        count: how many draws to return. The supports rest on every sweep after the burn-in.
        chains: by default one for each core, and at least two.
        fixed, tied, priors, length_prior: as for `Chain`.
        outgroup: the names of the tips that the summary tree sets apart at its root. Without any, it is rooted at its
            midpoint.
        min_sweeps, max_sweeps: of each chain. By default at least 300 and at most 600.
        max_seconds: after which the run ends.
        max_residues: the most in all the distinct sequences.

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
        outgroup=[outgroup] if isinstance(outgroup, str) else outgroup,
        min_sweeps=min_sweeps,
        max_sweeps=max_sweeps,
        max_seconds=max_seconds,
        max_residues=max_residues,
    )
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    closed(model)
    found = draw_trees(seed, model, Distinct.of(*members_of(sequences, model)), options)
    for note in found.notes:
        log.warning("%s", note)
    return found
