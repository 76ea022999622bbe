"""A Markov chain on a family's tree, its parameters and its history."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import INSERT, Alignment
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family
from jaxalign.data._sequences import Sequences, bucket, with_width
from jaxalign.data._tips import as_guide, names_for
from jaxalign.data._tree import SHORTEST, Tree, as_tree, labelled
from jaxalign.mcmc._state import Draw, State, StepSizes, in_tree_order
from jaxalign.mcmc._target import FreeParameters, LengthPrior, Target
from jaxalign.mcmc.moves._hamiltonian import hamiltonian
from jaxalign.mcmc.moves._realign import first_history, realign
from jaxalign.mcmc.moves._regraft import regraft
from jaxalign.models._coordinates import Coordinates
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable, checked_parts
from jaxalign.models._parameters import named_parameters
from jaxalign.models._precision import on_host, precision_of
from jaxalign.trees._arrays import with_columns
from jaxalign.trees._branches import ROOT_LENGTH, weights_on
from jaxalign.trees._histories import Paths, first_paths, history_of, padded_paths, tips_alignment
from jaxalign.trees._observation import Missing, missing_under

Move = Literal["alignment", "topology", "lengths", "parameters"]

MOVES: tuple[Move, ...] = get_args(Move)
WARM_UP = 40
_ROOM = 1.5  # A path may be this many times as long as the longest sequence, and a few residues more.
_SHORTEST_MOVED = 1e-5  # A length of 0 could never be left.
_FIRST_STEP = 0.25
_FIRST_CURVATURE = 100.0


def capacity_for(length: float) -> int:
    return bucket(int(_ROOM * length) + 16)


def _tips_table(sequences: Sequences) -> tuple[Float[np.ndarray, "symbols letters"], Int[np.ndarray, "tips capacity"]]:
    if sequences.weights is None:
        return sequences.alphabet._membership.astype(np.float32), sequences.alphabet._symbols[sequences.letters].clip(0)
    tips, capacity, letters = sequences.weights.shape
    is_real = np.arange(capacity)[None, :, None] < sequences.lengths[:, None, None]
    table = np.where(is_real, sequences.weights, 1).reshape(-1, letters).astype(np.float32)
    return table, np.arange(tips * capacity, dtype=np.int32).reshape(tips, -1)


class Chain(eqx.Module):
    """A Markov chain whose draws come from the posterior of a family's tree, parameters and history.

    `init` runs on the host. `step` is pure, and passes through `jit`, `vmap` and `lax.scan`. A chain is a pytree, so
    pass it to a compiled function as an argument: other families of the same size then need no new compilation.

    Args:
        model: with a finite indel model. It gives the parameters' starting values. With `ends="free"`, what lies
            beyond the ends of a sequence is missing data. So it is with "observed": a chain takes its sequences as
            they are, and it is `sample_trees` and `sample_alignments` that screen them for artefacts.
        sequences, names: as for `msa.align`. Sequences without names belong to the tree's tips in their order.
        moves: what is drawn. Whatever is left out is held as `init` sets it. Without "alignment" the homologies of
            the tips are held, and the ancestors' residues are still drawn. "topology" needs "lengths".
        fixed: the parameters that are held. By default those are the frequencies.
        tied: parameters that follow others, such as `{"del_rate": "ins_rate"}`. Under TKF, unless the two are tied,
            `ins_rate` stays below `del_rate`.
        priors: by name. By default the logarithm of a rate is normal around that of 0.05, the logit of a probability
            around that of 0.7, and the logarithm of any other parameter around 0, each with a deviation of 1.5.
        length_prior: a pure function from the branches' lengths, in any order, to a log density. By default the
            tree's length is exponential with a mean of 10, and shared out evenly at random, as in MrBayes.
        root_length: as for `log_likelihood`.
        warm_up: the steps during which the chain tunes itself. They are no draws from the posterior.
        capacity: the most columns of a branch's path. Raise it if `has_overflowed` is set in a state's `draw`.

    Example:
        chain = ja.phylo.Chain(model, sequences)
        state = chain.init(jax.random.key(0), tree, alignment)
        step = jax.jit(ja.phylo.Chain.step)
        for key in jax.random.split(jax.random.key(1), 500):
            state = step(chain, key, state)
        chain.tree(state), chain.model(state), chain.alignment(state)
    """

    _target: Target
    _warm_up: Int[np.ndarray | Array, ""]
    _sequences: Sequences
    _names: tuple[str, ...] = eqx.field(static=True)
    _moves: tuple[Move, ...] = eqx.field(static=True)

    def __init__(
        self,
        model: AnyModel,
        sequences: SequencesLike,
        names: Sequence[str] | None = None,
        *,
        moves: Collection[Move] = MOVES,
        fixed: Collection[str] | None = None,
        tied: Mapping[str, str] | None = None,
        priors: Mapping[str, Prior] | None = None,
        length_prior: LengthPrior | None = None,
        root_length: float = ROOT_LENGTH,
        warm_up: int = WARM_UP,
        capacity: int | None = None,
    ) -> None:
        if unknown := {*moves} - {*MOVES}:
            raise InputError(f"`moves` holds {unknown.pop()!r}; choose from {', '.join(MOVES)}")
        if "topology" in moves and "lengths" not in moves:
            raise InputError("a change of the topology moves lengths too; add 'lengths' to `moves`")
        check_samplable(model)
        encoded, self._names = as_family(sequences, names, model.alphabet)
        longest = int(encoded.lengths.max())
        if capacity is not None and capacity <= longest:
            raise InputError(f"`capacity` must exceed the longest sequence, which has {longest} residues")
        capacity = capacity_for(longest) if capacity is None else bucket(capacity)
        fixed = [fixed] if isinstance(fixed, str) else model._held(False) if fixed is None else fixed
        if "parameters" not in moves:
            fixed = [*fixed, *named_parameters(model)]
        dtype = precision_of(model)
        self._sequences = with_width(encoded, capacity)
        table, symbols = _tips_table(self._sequences)
        indel = checked_parts(model).chain
        coordinates = Coordinates.of(model, fixed, tied or {}, indel._ordered_rates("closed") if indel else None)
        free = FreeParameters.with_priors(model, coordinates, priors or {})
        of_letters = {block.name for block in coordinates.blocks} - named_parameters(indel).keys()
        self._target = Target(
            model=on_host(model),
            free=free,
            table=table,
            symbols=symbols,
            missing=with_columns(missing_under(model, np.asarray(encoded.lengths)), capacity, 0),
            sequence_lengths=np.asarray(encoded.lengths, np.int32),
            root_length=np.asarray(root_length, dtype),
            length_prior=length_prior,
            keeps_homology="alignment" not in moves,
            moves_substitutions=bool(of_letters) or "lengths" in moves,
        )
        self._warm_up = np.asarray(warm_up, np.int32)
        self._moves = tuple(move for move in MOVES if move in moves)

    def _observed_as(self, missing: Missing) -> "Chain":
        """The same chain, with the places that a screening has opened."""
        padded = with_columns(missing.astype(np.float32), self._target.missing.shape[1], 0)
        return eqx.tree_at(lambda chain: chain._target.missing, self, padded)

    def _with_capacity(self, capacity: int) -> "Chain":
        sequences = with_width(self._sequences, capacity)
        table, symbols = _tips_table(sequences)
        missing = with_columns(np.asarray(self._target.missing), capacity, 0)
        target = dataclasses.replace(self._target, table=table, symbols=symbols, missing=missing)
        return eqx.tree_at(lambda chain: (chain._sequences, chain._target), self, (sequences, target))

    def init(self, key: PRNGKeyArray, tree: TreeLike, alignment: AlignmentLike | None = None) -> State:
        """The first state. Runs on the host.

        Args:
            key: used only if there is no alignment. One is then drawn from the tips to the root.
            tree: with the length of every branch.
            alignment: of the sequences; or a history, which also has a row for each named inner node of the tree.

        Returns:
            A state. Its `draw` holds the `parents`, the `lengths` and the `paths`.

        Raises:
            InputError: if the names do not match, or the history needs more capacity.
        """
        draw = self._first_draw(np.asarray(jax.random.key_data(key)), tree, alignment)
        if draw.has_overflowed:
            raise InputError(f"the history needs over {draw.paths.shape[1]} columns on a branch; raise `capacity`")
        return jax.tree.map(jnp.asarray, _resumed(None, self._target, draw))

    def _first_draw(self, seed: np.ndarray, tree: TreeLike, alignment: AlignmentLike | None) -> Draw:
        target = self._target
        tree = as_tree(labelled(as_guide(tree, names_for(self._names, tree))))
        if alignment is None and target.keeps_homology:
            raise InputError("without the move 'alignment' the homologies are held; give `init` an alignment")
        if alignment is None:
            paths = [np.full(length, INSERT) for length in np.pad(target.sequence_lengths, (0, len(self._names) - 1))]
        else:
            paths = first_paths(as_alignment(alignment), self._sequences, tree, np.asarray(target.missing))
        draw = self._draw_of(tree, paths)
        if alignment is None:
            draw = _first_history(None, target, draw, seed)
        return draw

    def _draw_of(self, tree: Tree, paths: Paths) -> Draw:
        target = self._target
        dtype, capacity = target.root_length.dtype, target.symbols.shape[1]
        lengths = appended(tree.lengths[:-1].clip(_SHORTEST_MOVED if "lengths" in self._moves else SHORTEST), 0)
        parameters = target.free.of(target.model).astype(dtype)
        sizes = _FIRST_STEP, np.full(len(parameters) + 1, _FIRST_CURVATURE)
        tuning = StepSizes._make(np.asarray(size, dtype) for size in sizes)
        return Draw._make(
            [
                tree.parents,
                lengths.astype(dtype),
                padded_paths(paths, capacity),
                parameters,
                tuning,
                np.int32(0),
                np.asarray(np.nan, dtype),
                np.int32(0),
                np.asarray(max(map(len, paths)) >= capacity),
            ]
        )

    def step(self, key: PRNGKeyArray, state: State) -> State:
        """One sweep, in which each kind of move is made all over the tree. Pure.

        Args:
            key: a new one for each step.
            state: from `init`, or from an earlier step.

        Returns:
            The next state.
        """
        return swept(key, self._target, self._moves, jnp.asarray(self._warm_up), state)

    def tree(self, state: State) -> Tree:
        """A state's tree, whose first nodes are the tips in the order of the sequences. Runs on the host."""
        return in_tree_order(state.draw, self._names)[0]

    def model(self, state: State) -> AnyModel:
        """The model with a state's parameters. Pure."""
        return self._target.model_at(state.draw.parameters)

    def alignment(self, state: State) -> Alignment:
        """A state's alignment of the sequences. Runs on the host."""
        return tips_alignment(*in_tree_order(state.draw, self._names), self._sequences)

    def history(self, key: PRNGKeyArray, state: State) -> Alignment:
        """The same with a row for every node of `tree`. The key draws the ancestors' letters. Runs on the host."""
        tree, paths = in_tree_order(state.draw, self._names)
        weights = weights_on(self._target.model_at(np.asarray(state.draw.parameters)), tree.lengths.clip(SHORTEST))
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return history_of(rng, tree, paths, self._sequences, weights)


def resumed(target: Target, draw: Draw) -> State:
    return State.of(draw, target.weights(draw.parents, draw.lengths, draw.parameters))


def swept(key: PRNGKeyArray, target: Target, moves: Collection[Move], warm_up: Int[Array, ""], state: State) -> State:
    with jax.numpy_dtype_promotion("standard"):
        keys = jax.random.split(key, 3)
        state = realign(keys[0], target, state)
        if "topology" in moves and len(target.symbols) > 2:
            state = regraft(keys[1], target, state)
        if "lengths" in moves or len(state.draw.parameters):
            draw = hamiltonian(keys[2], target, state.draw, moves_lengths="lengths" in moves, warm_up=warm_up)
            state = resumed(target, draw)
        return state._replace(draw=state.draw._replace(sweeps=state.draw.sweeps + 1))


@Program
def _resumed(_: None, target: Target, draw: Draw) -> State:
    return resumed(target, draw)


@Program
def _first_history(_: None, target: Target, draw: Draw, seed: Array) -> Draw:
    with jax.numpy_dtype_promotion("standard"):
        return first_history(jax.random.wrap_key_data(seed), target, resumed(target, draw)).draw
