"""The distribution that the chain draws from: the sequences, the model, and the priors of whatever is not held."""

from collections.abc import Callable, Collection, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.models._domains import RANGES, Prior, from_coordinates, on_free_scale, to_coordinates
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.phylo._branches import Branch, TreeWeights, tree_weights
from jaxalign.phylo._messages import Letters
from jaxalign.phylo._state import Draw
from jaxalign.phylo._topology import Node, Parents

LengthPrior = Callable[[Float[Array, " branches"]], Float[Array, ""]]

PRIOR_WIDTH = 1.5
_WIDTH_IF_REAL = 10.0
_MEAN_TREE_LENGTH = 10.0


def gamma_dirichlet(lengths: Float[Array, " branches"]) -> Float[Array, ""]:
    """The tree's length is exponential, and all ways of sharing it out are equally likely (Rannala et al. 2012)."""
    total = lengths.sum()
    return -(len(lengths) - 1) * jnp.log(total) - total / _MEAN_TREE_LENGTH


class FreeParameters(eqx.Module):
    """The parameters that are drawn, as one vector without constraints. Each entry has a normal prior."""

    means: Float[np.ndarray | Array, " parameters"]
    widths: Float[np.ndarray | Array, " parameters"]
    # For each: its names, which are several if they are tied, and the shape of its entries.
    layout: tuple[tuple[tuple[str, ...], tuple[int, ...]], ...] = eqx.field(static=True)

    def __init__(
        self, model: AnyModel, fixed: Collection[str], tied: Mapping[str, str], priors: Mapping[str, Prior]
    ) -> None:
        parameters = named_parameters(model)
        if unknown := [name for name in (*fixed, *tied, *tied.values(), *priors) if name not in parameters]:
            raise InputError(f"this model has no parameter {unknown[0]!r}; it has {', '.join(parameters)}")
        layout, means, widths = [], [np.zeros(0)], [np.zeros(0)]
        for name, (domain, value, *_) in parameters.items():
            names = (name, *(follower for follower, leader in tied.items() if leader == name))
            if name in tied or {*names} & {*fixed}:
                continue
            shape = to_coordinates(domain, value).shape
            usual = Prior(RANGES[domain].typical, _WIDTH_IF_REAL if domain == "real" else PRIOR_WIDTH)
            prior = next((priors[own] for own in names if own in priors), usual)
            layout.append((names, shape))
            means.append(np.full(shape, on_free_scale(domain, prior.median)).ravel())
            widths.append(np.full(shape, prior.width).ravel())
        self.means = np.concatenate(means).astype(np.float32)
        self.widths = np.concatenate(widths).astype(np.float32)
        self.layout = tuple(layout)

    def of(self, model: AnyModel) -> Float[np.ndarray, " parameters"]:
        parameters = named_parameters(model)
        own = (parameters[names[0]] for names, _ in self.layout)
        parts = [
            np.maximum(to_coordinates(p.domain, p.value), on_free_scale(p.domain, RANGES[p.domain].limits)[0])
            for p in own
        ]
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    def applied(self, model: AnyModel, vector: Float[np.ndarray | Array, " parameters"]) -> AnyModel:
        parameters = named_parameters(model)
        values: dict[str, ArrayLike] = {}
        for names, shape in self.layout:
            size = int(np.prod(shape))
            own, vector = vector[:size].reshape(shape), vector[size:]
            xp = jnp if isinstance(own, jax.Array) else np
            values |= dict.fromkeys(names, from_coordinates(xp, parameters[names[0]].domain, own))  # type: ignore[type-var]
        return with_parameters(model, values)

    def log_prior(self, vector: Float[Array, " parameters"]) -> Float[Array, ""]:
        return -0.5 * jnp.square((vector - self.means) / self.widths).sum()


class Target(eqx.Module):
    """
    Attributes:
        model: with the values of the parameters that are held.
        table, symbols: the likelihood of each letter for each symbol, and the symbol of each of the tips' residues.
        missing: the weights of the tips' places, as `_observation.py` describes them.
        moves_substitutions: whether a length or a parameter of the substitutions is drawn.
    """

    model: AnyModel
    free: FreeParameters
    table: Float[np.ndarray | Array, "symbols letters"]
    symbols: Int[np.ndarray | Array, "tips capacity"]
    missing: Float[np.ndarray | Array, "tips capacity"]
    sequence_lengths: Int[np.ndarray | Array, " tips"]
    root_length: Float[np.ndarray | Array, ""]
    length_prior: LengthPrior | None = eqx.field(static=True)
    keeps_homology: bool = eqx.field(static=True)
    moves_substitutions: bool = eqx.field(static=True)

    def letters(self, draw: Draw, weights: TreeWeights) -> Letters:
        table = jnp.asarray(self.table, weights.root.dtype)
        return Letters(draw.parents, draw.paths, weights.root, weights.matrices, table, jnp.asarray(self.symbols))

    def model_at(self, parameters: Float[np.ndarray | Array, " parameters"]) -> AnyModel:
        return self.free.applied(self.model, parameters)

    def weights(
        self, parents: Parents, lengths: Float[Array, " nodes"], parameters: Float[Array, " parameters"]
    ) -> TreeWeights:
        weights = tree_weights(self.model_at(parameters), jnp.append(lengths, lengths[:1]), self.root_length)
        assert weights.branches is not None
        return weights._replace(matrices=weights.matrices[:-1], branches=with_root(weights.branches, parents < 0))

    def log_length_prior(self, lengths: Float[Array, " nodes"], root: Node) -> Float[Array, ""]:
        branches = lengths.at[root].set(lengths[-1])[:-1]
        return (self.length_prior or gamma_dirichlet)(branches)


def with_root(branches: Branch, is_root: Bool[Array, " nodes"]) -> Branch:
    """`branches` has one more row than there are nodes, which holds the weights of the root's branch."""
    rows = jnp.where(is_root, len(is_root), jnp.arange(len(is_root), dtype=jnp.int32))
    return jax.tree.map(lambda array: array[rows], branches)
