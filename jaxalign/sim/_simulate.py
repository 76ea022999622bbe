"""Whole alignments, with their letters."""

from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxalign._devices import own_share
from jaxalign._errors import InputError
from jaxalign._program import Program
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import as_bytes
from jaxalign.data._foreign import own_tree
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.models._indel import IndelModel
from jaxalign.models._model import Model
from jaxalign.models._processes import PIP
from jaxalign.sim._columns import Lineages
from jaxalign.sim._letters import evolved
from jaxalign.sim._sampler import Sampler, seeds_of, whole
from jaxalign.sim._skeleton import Skeleton, checked_length

MAX_LETTERS = 2e8
_COLUMNS_AT_ONCE = 2**18


@Program
def _letters(columns: int, seed: jax.Array, part: jax.Array, *arguments: Any) -> jax.Array:
    return evolved(
        jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), 1 + part), *arguments, columns
    )


def simulate(
    key: PRNGKeyArray,
    model: Model,
    tree: Tree | ArrayLike,
    length: int | None = None,
    count: int | None = None,
    *,
    ancestors: bool = False,
    as_hmm: bool = False,
    max_letters: float = MAX_LETTERS,
    distributed: bool = False,
) -> Any:
    """A true `Alignment`, or a list of `count` of them. Runs on the host, and enlarges its buffers as they fill.

    The arguments are those of `skeleton`. The rows are the tips in the tree's order, or with `ancestors` all the
    nodes, of which those without a name are called node1, node2, ... For a time, they are x and y. `max_letters`
    limits the columns times the nodes, over all the alignments. If `distributed`, process k of n gets alignments k,
    k + n, ... of those that one process would.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model, such as Model(indel, LG()), not a {type(model).__name__}")
    if count is not None and count < 1:
        raise InputError(f"count must be positive, not {count}")
    tree = own_tree(tree)
    all_nodes, tree, root = (
        ancestors and isinstance(tree, Tree),
        labelled(as_tree(tree)),
        checked_length(model.indel, length),
    )
    rows, indel = np.arange(len(tree.parents)) if all_nodes else tree.tips, model.indel
    if isinstance(indel, IndelModel) and (as_hmm or indel._rates() is None):
        longest = tree.lengths[:-1].max(initial=0)
        if not np.all(np.asarray(indel.transitions(longest)) >= 0):
            raise InputError(f"a time of {longest:g} is outside the model's range; lower it or the rates")

    expected = indel.ins_rate / indel.del_rate if isinstance(indel, PIP) and root < 0 else root
    most = min(max_letters / len(tree.parents) / (count or 1), 2**29)
    too_large = InputError(f"the simulation needs over {max_letters:.3g} letters; ask for less, or raise --max-letters")
    if expected > most:
        raise too_large
    seeds = seeds_of(np.asarray(jax.random.key_data(key)), count or 1)
    if not len(seeds := own_share(seeds) if distributed and count else seeds):
        return []
    failed, parts = Sampler(whole, Lineages.of(tree, rows), 2.0 * expected, most, as_hmm=as_hmm)(seeds, indel, root)
    skeletons = {k: arrays for draws, part in parts for k, *arrays in zip(draws, *part)}
    if failed.any() or max(columns for _, columns, _ in skeletons.values()) > most:
        raise too_large

    def alignment(k: int) -> Alignment:
        bits, columns, sizes = skeletons[k]
        present = Skeleton(bits[:columns], columns, sizes, False, None).present[rows]
        numbers = jax.tree.map(np.asarray, (model.substitution, tree.parents, tree.lengths))
        width = min(max(1024, 1 << int(columns - 1).bit_length()), _COLUMNS_AT_ONCE)
        pieces = np.arange(max(-(-columns // width), 1), dtype=np.int32)
        states = np.concatenate([_letters(width, seeds[k], piece, *numbers)[rows] for piece in pieces], 1)[:, :columns]
        text = np.where(present, as_bytes(model.alphabet.letters)[states], np.uint8(ord("-")))
        return Alignment([row.tobytes().decode() for row in text], [tree.names[node] for node in rows])

    return alignment(0) if count is None else list(map(alignment, range(len(seeds))))
