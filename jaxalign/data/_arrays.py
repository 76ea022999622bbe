"""Small operations on arrays that NumPy lacks."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Int


def appended(first: Any, second: Any) -> np.ndarray:  # noqa: ANN401
    """Both flat, one after the other. A Python number counts as 64 bits wide. From 2.6 on, `np.append` warns."""
    return np.concatenate([np.ravel(first), np.ravel(second)])


def runs_of(flags: Bool[np.ndarray, " size"]) -> list[tuple[int, int]]:
    """The start and the stop of each run of flags that are set."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def groups_of(links: Any) -> Int[np.ndarray, " size"]:  # noqa: ANN401
    """The group of each item, from a dense or sparse matrix of links. Groups are numbered by their first items."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(links, directed=False)[1]
