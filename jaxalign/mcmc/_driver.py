"""What all runs of several chains share: how many there are, the loop that advances them, and the digest of a job."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import parallel_map
from jaxalign.models._description import plain

C = TypeVar("C")

CHAINS = 2  # on any machine, so that a result depends only on the seed and the settings
SWEEPS_AT_ONCE = 10
_SECONDS_BETWEEN_SAVES = 20


def drive(chains: Sequence[C], rounds: Iterator[Callable[[C], None]], save: Callable[[], None] | None) -> None:
    """`rounds` is the stopping rule. It yields what every chain is to do next, and ends when the run should."""
    saved_at = time.monotonic()
    for advance in rounds:
        parallel_map(advance, chains)
        if save and time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES:
            save()
            saved_at = time.monotonic()
    if save:
        save()


def digest_of(*settings: object) -> str:
    """Of what a run's draws depend on. None of it may be an estimate, whose last bits differ between machines."""
    return hashlib.sha256(json.dumps(plain(settings)).encode()).hexdigest()


def refuse_the_checkpoint() -> InputError:
    return InputError("the `checkpoint` is of other data or other settings; remove it, or name another")
