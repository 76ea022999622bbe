"""A Markov chain on a family's tree, its parameters and its history."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import INSERT, Alignment
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family, own_tree
from jaxalign.data._sequences import Sequences, bucket, with_width
from jaxalign.data._tips import as_guide, names_for, tips_first, tips_of
from jaxalign.data._tree import SHORTEST, Tree, as_tree, labelled
from jaxalign.mcmc import _messages
from jaxalign.mcmc._state import ChainState, Draw, Info, State, StepSizes, in_tree_order, packed, tree_order, unpacked
from jaxalign.mcmc._target import AnyTarget, FreeParameters, Group, LengthPrior, Target, as_pytree
from jaxalign.mcmc.moves._doubts import Doubts
from jaxalign.mcmc.moves._hamiltonian import hamiltonian
from jaxalign.mcmc.moves._realign import first_history, realign
from jaxalign.mcmc.moves._regraft import regraft
from jaxalign.mcmc.moves._windows import Stretches
from jaxalign.models._coordinates import Coordinates
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable, checked_parts
from jaxalign.models._parameters import named_parameters
from jaxalign.models._precision import on_host, precision_of
from jaxalign.trees._arrays import TreeArrays, with_columns
from jaxalign.trees._branches import ROOT_LENGTH, TreeWeights, log_path_weight, weights_on
from jaxalign.trees._histories import Paths, first_paths, history_of, padded_paths, tips_alignment
from jaxalign.trees._observation import Missing, missing_under

Move = Literal["alignment", "topology", "lengths", "parameters"]

MOVES: tuple[Move, ...] = get_args(Move)
WARM_UP = 40
_ROOM = 1.5  # A path may be this many times as long as the longest sequence, and a few residues more.
_SHORTEST_MOVED = 1e-5  # A length of 0 could never be left.
_FIRST_STEP = 0.25
_ROOM_FOR_A_TIP, _ROOM_FOR_A_NODE = 1024, 64  # bytes for each name, on average
_FIRST_CURVATURE = 100.0


def capacity_for(length: float) -> int:
    return bucket(int(_ROOM * length) + 16)


def first_step_sizes(parameters: Float[np.ndarray, " parameters"], genes: int = 1) -> StepSizes:
    sizes = _FIRST_STEP, np.full(len(parameters) + 1, _FIRST_CURVATURE * genes)
    return StepSizes._make(np.asarray(size, parameters.dtype) for size in sizes)


def _tips_table(sequences: Sequences) -> tuple[Float[np.ndarray, "symbols letters"], Int[np.ndarray, "tips capacity"]]:
    if sequences.weights is None:
        return sequences.alphabet._membership.astype(np.float32), sequences.alphabet._symbols[sequences.letters].clip(0)
    tips, capacity, letters = sequences.weights.shape
    is_real = np.arange(capacity)[None, :, None] < sequences.lengths[:, None, None]
    table = np.where(is_real, sequences.weights, 1).reshape(-1, letters).astype(np.float32)
    return table, np.arange(tips * capacity, dtype=np.int32).reshape(tips, -1)


def _with_tips_first(tree: Tree, names: Sequence[str]) -> Tree:
    """Unlike `as_guide`, this keeps the inner nodes of a binary tree in their order."""
    is_whole = len(tree.parents) == 2 * len(names) - 1 == 2 * len(tree.tips) - 1
    if is_whole and np.bincount(tree.parents[:-1]).max() == 2:
        return as_tree(tips_first(labelled(tree), tips_of(tree, names), names))
    return as_tree(labelled(as_guide(tree, names)))


class Chain(eqx.Module):
    """A Markov chain whose draws come from the posterior of a family's tree, parameters and history.

    `init` runs on the host. `step`, `given`, `log_joint`, `tree_arrays` and `model` are pure, and pass through `jit`,
    `vmap` and `lax.scan`. A chain is a pytree, so pass it to a compiled function as an argument: other families of the
    same size then need no new compilation. Chains with as many sequences and one `capacity` can be stacked.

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
            tree's length is exponential with a mean of 10, and shared out evenly at random, as in MrBayes. The
            arguments of a `jax.tree_util.Partial` can be traced.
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
    _packed_names: Int[np.ndarray | Array, " bytes"]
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
        encoded, names = as_family(sequences, names, model.alphabet)
        self._packed_names = packed(names, _ROOM_FOR_A_TIP)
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
        free = FreeParameters.with_usual_priors(model, coordinates).with_priors(model, priors or {})
        of_letters = {block.name for block in coordinates.blocks} - named_parameters(indel).keys()
        self._target = Target(
            model=on_host(model),
            free=free,
            table=table,
            symbols=symbols,
            missing=with_columns(missing_under(model, np.asarray(encoded.lengths)), capacity, 0),
            sequence_lengths=np.asarray(encoded.lengths, np.int32),
            root_length=np.asarray(root_length, dtype),
            length_prior=as_pytree(length_prior),
            moves_topology="topology" in moves,
            keeps_homology="alignment" not in moves,
            moves_substitutions=bool(of_letters) or "lengths" in moves,
        )
        self._warm_up = np.asarray(warm_up, np.int32)
        self._moves = tuple(move for move in MOVES if move in moves)

    @property
    def _names(self) -> tuple[str, ...]:
        return unpacked(self._packed_names)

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

    def init(self, key: PRNGKeyArray, tree: TreeLike, alignment: AlignmentLike | None = None) -> ChainState:
        """The first state. Runs on the host.

        Args:
            key: used only if there is no alignment. One is then drawn from the tips to the root. If that has too many
                gaps for the capacity, the chain starts with the sequences side by side.
            tree: with the length of every branch. If it is binary, its inner nodes keep their order and their names
                for as long as the topology is held.
            alignment: of the sequences; or a history, which also has a row for each named inner node of the tree.

        Returns:
            A state. Its `draw` holds the `parents`, the `lengths` and the `paths`. After a step, its `info` has the
            `proposals` and `acceptances` of the moves `alignment`, `topology` and `hamiltonian`, and `divergences`.

        Raises:
            InputError: if the names do not match, or the history needs more capacity.
        """
        tree = _with_tips_first(own_tree(tree), names_for(self._names, tree))
        seed = np.asarray(jax.random.key_data(key))
        draw = self._first_draw(seed, tree, alignment)
        if draw.has_overflowed and alignment is None:
            texts = self._sequences.strings()
            side_by_side = Alignment([text.ljust(max(map(len, texts)), "-") for text in texts], self._names)
            draw = self._first_draw(seed, tree, side_by_side)
        if draw.has_overflowed:
            raise InputError(f"the history needs over {draw.paths.shape[1]} columns on a branch; raise `capacity`")
        return jax.tree.map(jnp.asarray, ChainState(draw, packed(tree.names[len(self._names) :], _ROOM_FOR_A_NODE)))

    def _first_draw(self, seed: np.ndarray, tree: Tree, alignment: AlignmentLike | None) -> Draw:
        target = self._target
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
        lengths = appended(tree.lengths[:-1].clip(self._shortest), 0)
        parameters = target.free.of(target.model).astype(dtype)
        return Draw._make(
            [
                tree.parents,
                lengths.astype(dtype),
                padded_paths(paths, capacity),
                parameters,
                first_step_sizes(parameters),
                np.int32(0),
                np.asarray(np.nan, dtype),
                np.int32(0),
                np.asarray(max(map(len, paths)) >= capacity),
                Info(),
            ]
        )

    def step(self, key: PRNGKeyArray, state: ChainState) -> ChainState:
        """One sweep, in which each kind of move is made all over the tree. Pure.

        Args:
            key: a new one for each step.
            state: from `init`, or from an earlier step of any chain on these sequences.

        Returns:
            The next state, drawn under `self.model(state)`.
        """
        return state._replace(draw=swept(key, self._target, self._moves, jnp.asarray(self._warm_up), state.draw))

    def given(
        self,
        state: ChainState,
        *,
        model: AnyModel | None = None,
        lengths: Float[ArrayLike, " nodes"] | None = None,
        priors: Mapping[str, Prior] | None = None,
        length_prior: LengthPrior | None = None,
    ) -> "tuple[Chain, ChainState]":
        """A chain and a state that go on from this history under other values, all of which may be traced. Pure.

        Args:
            state: of this chain.
            model: like the chain's own, but for its numbers. The parameters that the chain draws start from these.
            lengths: in the order of `tree_arrays`. The root's is not used.
            priors, length_prior: as for `Chain`. Parameters that are not named keep their priors.

        Returns:
            The chain and the state.

        Raises:
            InputError: if the model is of another kind, or the lengths are not one for each node.
        """
        target, draw = self._target, state.draw._replace(lengths=self._lengths(state, lengths))
        with jax.numpy_dtype_promotion("standard"):
            if model is not None:
                target = dataclasses.replace(target, model=self._like_its_own(model))
                draw = draw._replace(parameters=jnp.asarray(target.free.of(target.model, jnp), draw.parameters.dtype))
            free = target.free.with_priors(target.model, priors or {}, jnp)
        target = dataclasses.replace(target, free=free, length_prior=as_pytree(length_prior) or target.length_prior)
        return eqx.tree_at(lambda chain: chain._target, self, target), state._replace(draw=draw)

    def log_joint(
        self, state: ChainState, *, model: AnyModel | None = None, lengths: Float[ArrayLike, " nodes"] | None = None
    ) -> Float[Array, ""]:
        """log P(history, sequences), summed over the ancestors' letters and without priors. Pure.

        It has first derivatives by the model and the lengths. Their mean over draws is the gradient of the likelihood
        summed over all histories (Fisher's identity).

        Args:
            state: whose history is weighed.
            model, lengths: as for `given`. By default the state's own.

        Returns:
            A scalar.
        """
        target, draw = self._target, state.draw
        model = self.model(state) if model is None else self._like_its_own(model)
        with jax.numpy_dtype_promotion("standard"):
            group = Group(target, model)
            weights = group.weights(draw.parents, self._lengths(state, lengths))
            of_paths = jax.vmap(log_path_weight)(weights.branches, draw.paths, group.missing_of_nodes())  # type: ignore[arg-type]
            return _messages.log_likelihood(group.letters(draw, weights)) + of_paths.sum()

    def _like_its_own(self, model: AnyModel) -> AnyModel:
        own, numbers = self._target.model, jax.tree.leaves(model)
        shapes = [list(map(np.shape, leaves)) for leaves in (numbers, jax.tree.leaves(own))]
        if len({jax.tree.structure(model), jax.tree.structure(own)}) > 1 or shapes[0] != shapes[1]:
            raise InputError("`model` must differ from the chain's only in its numbers; make a new chain for another")
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), model, own)

    def _lengths(self, state: ChainState, lengths: Float[ArrayLike, " nodes"] | None) -> Float[Array, " nodes"]:
        """In the order of the draw's own nodes. One that is negative becomes NaN."""
        draw = state.draw
        if lengths is None:
            return draw.lengths
        if np.shape(lengths) != draw.lengths.shape:
            raise InputError(f"`lengths` needs one for each of the {draw.lengths.shape[-1]} nodes, the root included")
        own = jnp.asarray(lengths, draw.lengths.dtype)[jnp.argsort(tree_order(jnp, jnp.asarray(draw.parents))[0])]
        return jnp.where(draw.parents < 0, 0, jnp.where(own < 0, jnp.nan, jnp.maximum(own, self._shortest)))

    @property
    def _shortest(self) -> float:
        return _SHORTEST_MOVED if "lengths" in self._moves else SHORTEST

    def tree_arrays(self, state: ChainState) -> TreeArrays:
        """A state's tree, or those of a stack of states, with the nodes in the order of `tree`. Pure."""

        def of_one(parents: Array, lengths: Array) -> tuple[Array, Array]:
            order, in_order = tree_order(jnp, parents)
            return in_order, lengths[order]

        return TreeArrays(*jnp.vectorize(of_one, signature="(n),(n)->(n),(n)")(state.draw.parents, state.draw.lengths))

    def model(self, state: ChainState) -> AnyModel:
        """The model with a state's parameters. For a stack of states, each parameter has the stack's axes. Pure."""
        stacked_chains = np.ndim(self._warm_up)
        model_at: Callable[..., AnyModel] = Target.model_at
        for axis in range(state.draw.parameters.ndim - 1):
            # The axes of a stack of chains are the last of the states', as `lax.scan` over `vmap` gives them.
            model_at = jax.vmap(model_at, (0 if axis < stacked_chains else None, 0))
        return model_at(self._target, state.draw.parameters)

    def _tree_and_paths(self, state: ChainState) -> tuple[Tree, Paths]:
        inner = unpacked(state.inner_names)
        return in_tree_order(state.draw, self._names if "topology" in self._moves else (*self._names, *inner))

    def tree(self, state: ChainState) -> Tree:
        """A state's tree, whose first nodes are the tips in the order of the sequences. Runs on the host."""
        return self._tree_and_paths(state)[0]

    def alignment(self, state: ChainState) -> Alignment:
        """A state's alignment of the sequences. Runs on the host."""
        return tips_alignment(*self._tree_and_paths(state), jax.device_get(self._sequences))

    def history(self, key: PRNGKeyArray, state: ChainState) -> Alignment:
        """The same with a row for every node of `tree`. The key draws the ancestors' letters. Runs on the host."""
        tree, paths = self._tree_and_paths(state)
        weights = weights_on(self._target.model_at(np.asarray(state.draw.parameters)), tree.lengths.clip(SHORTEST))
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return history_of(rng, tree, paths, jax.device_get(self._sequences), weights)


class Guide(NamedTuple):
    """Where a run over trees has found its chains to be slow."""

    doubts: Doubts
    stretches: Stretches


def weighed(target: AnyTarget, draw: Draw) -> State:
    return State.of(draw, [group.weights(draw.parents, draw.lengths) for group in target.groups(draw.parameters)])


def swept(
    key: PRNGKeyArray,
    target: AnyTarget,
    moves: Collection[Move],
    warm_up: Int[Array, ""],
    draw: Draw,
    weights: TreeWeights | None = None,
    guide: Guide | None = None,
) -> Draw:
    """`weights` are those of the draw, if the caller has them."""
    with jax.numpy_dtype_promotion("standard"):
        keys, draw = jax.random.split(key, 3), draw._replace(info=Info())
        doubts, stretches = guide or (None, None)
        state = weighed(target, draw) if weights is None else State.of(draw, [weights])
        state = realign(keys[0], target, state, stretches)
        if "topology" in moves and len(draw.parents) > 3:
            state = regraft(keys[1], target, state, doubts)
        draw = state.draw
        if "lengths" in moves or len(draw.parameters):
            draw = hamiltonian(keys[2], target, draw, moves_lengths="lengths" in moves, warm_up=warm_up)
        return draw._replace(sweeps=draw.sweeps + 1)


@Program
def _first_history(_: None, target: Target, draw: Draw, seed: Array) -> Draw:
    with jax.numpy_dtype_promotion("standard"):
        return first_history(jax.random.wrap_key_data(seed), target, weighed(target, draw)).draw
