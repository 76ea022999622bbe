"""Alignments of a family from their posterior on a given tree."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, as_alignment
from jaxalign.data._sequences import Sequences
from jaxalign.data._set_aside import SetAside
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.estimation._result import Fit
from jaxalign.mcmc._chain import Chain
from jaxalign.mcmc._driver import CHAINS, SWEEPS_AT_ONCE, drive
from jaxalign.mcmc._mixing import r_hat_and_effective_size
from jaxalign.mcmc._sampler import Sampler, for_sweeps
from jaxalign.models._model import AnyModel
from jaxalign.trees._branches import ROOT_LENGTH, TreeWeights, weights_on
from jaxalign.trees._histories import Paths, count_indels, history_of, present_of, tips_alignment
from jaxalign.trees._observation import Missing

THIN = 3
BURN_IN = 30
_STATISTICS = ("columns", "indels", "differences")
_FEWEST_SWEEPS = 100  # of each chain, to judge its mixing
_HIGHEST_R_HAT = 1.1


@dataclasses.dataclass(frozen=True, eq=False)
class Samples(Sequence[Alignment]):
    """A list of alignments from the posterior, with what is known of their quality.

    Attributes:
        alignments: the draws.
        histories: the same draws with a row for every node of `tree`. The ancestors' letters are drawn too. They lack
            whatever the screening has set aside.
        tree: binary, with a name for every node.
        r_hat: for the number of columns, of indels, and of differences within columns. Near 1 if the chains agree.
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

    def __len__(self) -> int:
        return len(self.alignments)

    @overload
    def __getitem__(self, index: int) -> Alignment: ...
    @overload
    def __getitem__(self, index: slice) -> list[Alignment]: ...
    def __getitem__(self, index: int | slice) -> Alignment | list[Alignment]:
        return self.alignments[index]


@dataclasses.dataclass
class Progress:
    """Of one chain: where it is, and what it has drawn."""

    seed: tuple[int, ...]
    paths: Paths
    capacity: int
    sweeps: int
    draws: list[Paths]
    trace: list[list[int]]  # the statistics after each sweep past the burn-in


class Run(NamedTuple):
    """A run so far, from which it can go on.

    Attributes:
        job: a digest of the data and the settings.
        fit: the model and the tree under which it draws. An earlier release did not store them.
        is_screened: false for one that began before families were screened. It goes on as it began.
        version: the release that stored it, if that is an earlier one.
    """

    job: str
    chains: list[Progress]
    fit: Fit | None = None
    is_screened: bool = True
    version: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    count: int
    chains: int | None = None
    thin: int = THIN
    burn_in: int = BURN_IN

    def __post_init__(self) -> None:
        if min(self.count, self.thin, 1 if self.chains is None else self.chains) < 1 or self.burn_in < 0:
            raise InputError("`count`, `chains` and `thin` must be positive, and `burn_in` must not be negative")

    def resolved(self, resumed: Run | None) -> tuple[int, int, int]:
        """The number of chains, the draws of each, and the sweeps between two draws."""
        chains = self.chains or (len(resumed.chains) if resumed else CHAINS)
        draws = math.ceil(self.count / chains)
        return chains, draws, self._thin_for(draws)

    def _thin_for(self, draws: int) -> int:
        return max(self.thin, math.ceil(_FEWEST_SWEEPS / draws))

    def thins_of_any_count(self) -> set[int]:
        return {self._thin_for(draws) for draws in range(1, _FEWEST_SWEEPS + 1)}


def _statistics(sampler: Sampler, tree: Tree, paths: Paths) -> list[int]:
    symbols = np.sort(sampler.symbols_in(present_of(paths, tree)), 0)
    indels = count_indels(paths, sampler.missing)
    return [symbols.shape[1], int(indels), int(((symbols[1:] != symbols[:-1]) & (symbols[:-1] >= 0)).sum())]


def _samples(
    model: AnyModel, weights: TreeWeights, sequences: Sequences, tree: Tree, chains: list[Progress], count: int
) -> Samples:
    draws = [draw for turn in zip(*(chain.draws for chain in chains)) for draw in turn][:count]
    alignments = [tips_alignment(tree, paths, sequences) for paths in draws]
    rng = np.random.default_rng(chains[0].seed)
    histories = [history_of(rng, tree, paths, sequences, weights) for paths in draws]
    traces = np.array([chain.trace for chain in chains]).transpose(2, 0, 1)
    r_hat, sizes = (dict(zip(_STATISTICS, values)) for values in zip(*map(r_hat_and_effective_size, traces)))
    notes = []
    if max(r_hat.values()) > _HIGHEST_R_HAT:
        notes.append(f"the chains disagree (R-hat {max(r_hat.values()):.2f}); raise `burn_in` and `thin`")
    if min(sizes.values()) < count / 4:
        notes.append(f"the {count} draws are worth only {min(sizes.values()):.0f} independent ones; raise `thin`")
    return Samples(alignments, histories, tree, r_hat, sizes, notes, model)


def run_chains(
    seed: tuple[int, ...],
    model: AnyModel,
    sequences: Sequences,
    missing: Missing,
    tree: Tree,
    schedule: Schedule,
    *,
    start: AlignmentLike | None = None,
    root_length: float = ROOT_LENGTH,
    resumed: Run | None = None,
    save: Callable[[list[Progress]], None] | None = None,
) -> Samples:
    """For a tree from `matched`. `save` gets the chains now and then, and at their end."""
    count, draws, thin = schedule.resolved(resumed)
    names = tree.names[: len(sequences.lengths)]
    sampler = Sampler(
        Chain(model, sequences, names, moves=["alignment"], root_length=root_length)._observed_as(missing)
    )
    sampler.warn_of_short_branches(tree)
    weights = weights_on(model, tree.lengths.clip(SHORTEST), root_length)
    held = for_sweeps(weights)
    if resumed:
        log.info("resuming from the `checkpoint`, after %d sweeps", resumed.chains[0].sweeps)
    first_alignment = None if start is None else as_alignment(start)

    def started(number: int) -> Progress:
        walker = sampler.start((*seed, number), tree, first_alignment)
        return Progress(walker.seed, walker.paths, walker.capacity, 0, [], [])

    chains = resumed.chains if resumed else parallel_map(started, range(count))

    def is_done(chain: Progress) -> bool:
        return len(chain.draws) >= draws and len(chain.trace) >= _FEWEST_SWEEPS

    def advance(chain: Progress) -> None:
        walker = sampler.resume(chain.seed, tree, chain.paths, chain.capacity, chain.sweeps)
        for _ in range(SWEEPS_AT_ONCE):
            if is_done(chain):
                return
            sampler.sweep(walker, held)
            chain.paths, chain.capacity, chain.sweeps = walker.paths, walker.capacity, walker.sweeps
            if chain.sweeps > schedule.burn_in:
                chain.trace.append(_statistics(sampler, tree, chain.paths))
                if len(chain.trace) % thin == 0:
                    chain.draws.append(chain.paths)

    def rounds() -> Iterator[Callable[[Progress], None]]:
        first = chains[0]
        after_burn_in = max((len(first.trace) // thin + draws - len(first.draws)) * thin, _FEWEST_SWEEPS)
        while not is_done(first):
            progress("sampling", first.sweeps, schedule.burn_in + after_burn_in)
            yield advance

    drive(chains, rounds(), functools.partial(save, chains) if save else None)
    return dataclasses.replace(_samples(model, weights, sequences, tree, chains, schedule.count), _missing=missing)
