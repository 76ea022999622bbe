"""Running out of memory under a cap, as `ulimit` and some schedulers set one."""

import os
import sys

from jaxalign._runtime import _native

_SIGNS = ("RESOURCE_EXHAUSTED", "Out of memory", "bad_alloc", "Cannot allocate memory")
# These have other causes too, so they count only under a cap.
_SIGNS_UNDER_A_CAP = ("can't start new thread", "failed to map segment", "Resource temporarily unavailable")


def cap() -> int | None:
    """In bytes."""
    if sys.platform != "linux":
        return None
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS)]
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def is_lack_of_memory(error: Exception) -> bool:
    signs = _SIGNS + (_SIGNS_UNDER_A_CAP if cap() else ())
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def explain_crashes(line: str, status: int) -> None:
    """From now on any end but `os._exit` gives this line. XLA, LLVM and OpenBLAS crash when an allocation fails."""
    if _native.instruction_sets():
        _native.library("baseline").jaxalign_explain_crashes(os.fsencode(line + "\n"), status)
