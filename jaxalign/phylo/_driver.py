"""The one loop that advances a run's chains, until its rule says that it may end."""

import abc
import functools
import hashlib
import json
import time
from collections.abc import Callable

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import parallel_map
from jaxalign.mcmc._chain import Guide
from jaxalign.mcmc._sampler import Sampler, Walker
from jaxalign.mcmc._state import in_tree_order
from jaxalign.models._description import plain
from jaxalign.phylo._guiding import guide_after
from jaxalign.phylo._tree_runs import Record, TreeRun
from jaxalign.trees._branches import TreeWeights
from jaxalign.trees._histories import present_of
from jaxalign.trees._splits import splits_of

Save = Callable[[TreeRun], None]

_SWEEPS_AT_ONCE = 10
_SWEEPS_UNGUIDED = 20
_SECONDS_BETWEEN_SAVES = 20
_SHARE_FOR_SAVING = 0.05  # of the time, at most


class StoppingRule(abc.ABC):
    @abc.abstractmethod
    def sweeps_wanted(self, run: TreeRun) -> float:
        """How many each chain should have made, as far as can be told now. The run ends once it has so many."""

    def keeps_history(self, sweep: int) -> bool:
        return True

    @property
    @abc.abstractmethod
    def most_records(self) -> int:
        """Of each chain. Beyond this, every second is dropped, so that memory and checkpoints stay small."""


def _record(sampler: Sampler, walker: Walker, *, keeps_history: bool, counts_columns: bool) -> Record:
    draw = walker.draw
    tree, paths = in_tree_order(draw, sampler.names)
    values = np.asarray(draw.parameters), float(draw.log_posterior), sampler.indels_in(paths)
    record = Record(tree, paths if keeps_history else [], *values, splits_of(tree))
    if not counts_columns:
        return record
    symbols = np.sort(sampler.symbols_in(present_of(paths, tree)), 0)
    differences = ((symbols[1:] != symbols[:-1]) & (symbols[:-1] >= 0)).sum()
    return record._replace(columns=symbols.shape[1], differences=int(differences))


def advance(
    sampler: Sampler, run: TreeRun, rule: StoppingRule, save: Save | None, held: TreeWeights | None = None
) -> None:
    """Adds to the run, and saves it now and then. `held` are the weights, if the model and the tree are held."""

    def sweep_until(stop: int, spacing: int, guide: Guide | None, number: int) -> None:
        walker = run.walkers[number]
        while walker.sweeps < stop:
            sampler.sweep(walker, held, guide)
            if walker.sweeps % spacing == 0:
                keeps_history, counts_columns = rule.keeps_history(walker.sweeps), held is not None
                run.records[number].append(
                    _record(sampler, walker, keeps_history=keeps_history, counts_columns=counts_columns)
                )

    @functools.lru_cache(1)
    def guide_of(sweeps: int, spacing: int) -> Guide | None:
        """It is made anew if the records have been thinned, as it would be if the run were resumed."""
        return guide_after(sweeps, sampler, run) if "topology" in sampler.chain._moves else None

    next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
    while (wanted := rule.sweeps_wanted(run)) >= run.sweeps + run.spacing:
        if len(run.records[0]) >= rule.most_records and len(run.records[0]) % 2 == 0:
            for records in run.records:
                del records[::2]
        # The chains are judged at the same sweeps whether or not the run was interrupted.
        spacing, at_once = run.spacing, max(_SWEEPS_AT_ONCE // run.spacing, 1) * run.spacing
        stop = int(min((run.sweeps // at_once + 1) * at_once, wanted)) // spacing * spacing
        # What guides the chains changes only when the run has doubled, which is too seldom to bias them.
        guide = guide_of(_SWEEPS_UNGUIDED * (1 << (run.sweeps // _SWEEPS_UNGUIDED).bit_length() >> 1), spacing)
        parallel_map(functools.partial(sweep_until, stop, spacing, guide), range(len(run.walkers)))
        if save and (began := time.monotonic()) > next_save:
            save(run)
            next_save = began + max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - began) / _SHARE_FOR_SAVING)
    if save:
        save(run)


def digest_of(*settings: object) -> str:
    """Of what a run's draws depend on. None of it may be an estimate, whose last bits differ between machines."""
    return hashlib.sha256(json.dumps(plain(settings)).encode()).hexdigest()


def refuse_the_checkpoint() -> InputError:
    return InputError("the `checkpoint` is of other data or other settings; remove it, or name another")
