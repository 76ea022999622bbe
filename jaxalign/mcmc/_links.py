"""A branch's path as one of its two nodes sees it. Paths are padded with -1 to one capacity."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.mcmc._three_way import BOTH, NEIGHBOUR, NODE

Path = Int[Array, "*branches capacity"]


def counted(flags: Bool[Array, "*rows size"]) -> Int[Array, "*rows size"]:
    """How many are set, up to and including each place."""
    return jnp.cumsum(flags, -1, dtype=jnp.int32)


def oriented(path: Path, is_above: Bool[Array, "*branches"]) -> Path:
    """As the node sees it, or back again. A branch above the node leads to its parent."""
    return jnp.where(is_above[..., None] & (path > MATCH), INSERT + DELETE - path, path)


def repeated(counts: Int[Array, " size"], capacity: int) -> Int[Array, " capacity"]:
    """Each index as often as its count says, and then `size`."""
    ends = jnp.cumsum(counts, dtype=jnp.int32)
    return jnp.cumsum(jnp.zeros(capacity, jnp.int32).at[ends].add(1, mode="drop"), dtype=jnp.int32)


def gathered(
    odds: Float[Array, "capacity processes letters"],
    is_there: Bool[Array, " capacity"],
    passed: Int[Array, " capacity"],
) -> Float[Array, "capacity processes letters"]:
    return jnp.where(is_there[:, None, None], odds[jnp.maximum(passed - 1, 0)], 1)


class Links(NamedTuple):
    """A branch, by the node's residues. Entry 0 stands for the start, and those past the last for the end."""

    is_linked: Bool[Array, " capacity+1"]
    passed: Int[Array, " capacity+1"]  # how many of the neighbour's residues lie in this column or before

    @classmethod
    def of(cls, path: Path, is_above: Bool[Array, ""]) -> "Links":
        path = oriented(path, is_above)
        size = len(path) + 1
        has_own = (path == BOTH) | (path == NODE)
        passed = counted((path == BOTH) | (path == NEIGHBOUR))
        places = jnp.where(has_own, counted(has_own), size)
        is_linked = jnp.zeros(size, bool).at[places].set(path == BOTH, mode="drop")
        return cls(is_linked, jnp.full(size, passed[-1]).at[0].set(0).at[places].set(passed, mode="drop"))

    def then(self, onward: "Links") -> "Links":
        """The links to the node beyond the neighbour, from the neighbour's own."""
        return Links(self.is_linked & onward.is_linked[self.passed], onward.passed[self.passed])

    def gathered(self, odds: Float[Array, "capacity processes letters"]) -> Float[Array, "capacity processes letters"]:
        """What the neighbour's `odds` say of each of the node's residues."""
        return gathered(odds, self.is_linked[1:], self.passed[1:])
