"""The distribution that the chain draws from: the sequences, the model, and the priors of whatever is not held."""

import abc
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign.mcmc._messages import Letters
from jaxalign.mcmc._state import Draw
from jaxalign.mcmc._topology import Parents, root_of
from jaxalign.models._coordinates import Coordinates, check_names, values_of
from jaxalign.models._domains import RANGES, VECTORS, Prior, on_free_scale
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import parts_of
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._precision import promoted
from jaxalign.trees._branches import Branch, TreeWeights, tree_weights, weights_of_indels

T = TypeVar("T")
LengthPrior = Callable[[Float[Array, " branches"]], Float[Array, ""]]

PRIOR_WIDTH = 1.5
_WIDTH_IF_REAL = 10.0
MEAN_TREE_LENGTH = 10.0


def gamma_dirichlet(lengths: Float[Array, " branches"]) -> Float[Array, ""]:
    """The tree's length is exponential, and all ways of sharing it out are equally likely (Rannala et al. 2012)."""
    total = lengths.sum()
    return -(len(lengths) - 1) * jnp.log(total) - total / MEAN_TREE_LENGTH


def as_pytree(prior: LengthPrior | None) -> LengthPrior | None:
    """A plain function becomes static. The arrays of a module, or of a `jax.tree_util.Partial`, can be traced."""
    return jax.tree_util.Partial(prior) if prior and jax.tree_util.all_leaves([prior]) else prior


class FreeParameters(eqx.Module):
    """The parameters that are drawn, as one vector of coordinates. Each logarithm or logit has a normal prior."""

    means: Float[np.ndarray | Array, " parameters"]
    widths: Float[np.ndarray | Array, " parameters"]
    coordinates: Coordinates = eqx.field(static=True)

    @classmethod
    def with_usual_priors(cls, model: AnyModel, coordinates: Coordinates) -> "FreeParameters":
        parameters = named_parameters(model)
        means, widths = np.zeros((2, coordinates.size), np.float32)
        for block in coordinates.blocks:
            domain = parameters[block.name].domain
            means[block.where] = on_free_scale(domain, RANGES[domain].typical)
            widths[block.where] = _WIDTH_IF_REAL if domain == "real" else PRIOR_WIDTH
        return cls(means, widths, coordinates)

    def with_priors(self, model: AnyModel, priors: Mapping[str, Prior], xp: ModuleType = np) -> "FreeParameters":
        check_names(model, priors)
        parameters, leaders = named_parameters(model), dict(self.coordinates.ties)
        by_leader = {leaders.get(name, name): prior for name, prior in priors.items()} | dict(priors)
        means, widths = self.means, self.widths
        for block in (block for block in self.coordinates.blocks if block.name in by_leader):
            is_own, (median, width) = np.isin(np.arange(len(means)), block.where), by_leader[block.name]
            means = xp.where(is_own, on_free_scale(parameters[block.name].domain, median, xp), means)
            widths = xp.where(is_own, width, widths)
        return FreeParameters(means.astype(np.float32), widths.astype(np.float32), self.coordinates)

    def priors(self, model: AnyModel) -> dict[str, dict[str, str | float]]:
        """For a report: each parameter's scale, and the mean and the deviation of its normal prior there."""
        scales = {"real": "itself", "probability": "logit"} | dict.fromkeys(VECTORS, "log of each entry over the last")
        parameters = named_parameters(model)
        return {
            name: {
                "normal_on": scales.get(parameters[name].domain, "log"),
                "mean": float(self.means[where.start]),
                "deviation": float(self.widths[where.start]),
            }
            for name, *_, where in self.coordinates.blocks
        }

    def of(self, model: AnyModel, xp: ModuleType = np) -> Float[np.ndarray, " parameters"]:
        return xp.maximum(self.coordinates.vector(values_of(model), xp), self.coordinates.limits[0])

    def applied(self, model: AnyModel, vector: Float[np.ndarray | Array, " parameters"]) -> AnyModel:
        xp = jnp if isinstance(vector, jax.Array) else np
        return with_parameters(model, self.coordinates.values(xp, vector, values_of(model)))  # type: ignore[type-var]

    def log_prior(self, model: AnyModel, vector: Float[Array, " parameters"]) -> Float[Array, ""]:
        """The density of the coordinates. Where one is a ratio of two rates, the prior is still that of the rate."""
        log_jacobian = jnp.zeros((), vector.dtype)
        for name, *_, where in self.coordinates.blocks:
            if name == self.coordinates.ratio:
                log_jacobian = jax.nn.log_sigmoid(-vector[where.start])
                vector = vector.at[where.start].set(jnp.log(values_of(self.applied(model, vector))[name]))
        return log_jacobian - 0.5 * jnp.square((vector - self.means) / self.widths).sum()


class AnyTarget(eqx.Module):
    """That of one family, or of several genes on one tree."""

    @property
    @abc.abstractmethod
    def targets(self) -> "tuple[Target, ...]":
        """One for each model. They agree on the moves, and on the prior of the lengths."""

    @abc.abstractmethod
    def groups(self, parameters: Float[Array, " parameters"]) -> "list[Group]": ...

    @property
    @abc.abstractmethod
    def prior_widths(self) -> Float[Array, " parameters"]: ...

    @abc.abstractmethod
    def log_prior(self, parameters: Float[Array, " parameters"]) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def priors(self) -> dict[str, dict[str, str | float]]:
        """Those of the parameters, for a report."""

    @abc.abstractmethod
    def traces(self, parameters: Float[np.ndarray, "*draws parameters"]) -> dict[str, Float[np.ndarray, "*draws"]]:
        """The values of the parameters that are drawn. Each entry of a vector has a name of its own."""

    def log_length_prior(self, lengths: Float[Array, " nodes"], parents: Parents) -> Float[Array, ""]:
        branches = lengths.at[root_of(parents)].set(lengths[-1])[:-1]
        return (self.targets[0].length_prior or gamma_dirichlet)(branches)


class Target(AnyTarget):
    """That of one family. As a part of `JointTarget` it is that of several under one model, and has an axis of genes.

    Attributes:
        model: with the values of the parameters that are held.
        table, symbols: the likelihood of each letter for each symbol, and the symbol of each of the tips' residues.
        missing: the weights of the tips' places, as `_observation.py` describes them.
        length_prior: a pytree, from `as_pytree`.
        moves_substitutions: whether a length or a parameter of the substitutions is drawn.
    """

    model: AnyModel
    free: FreeParameters
    table: Float[np.ndarray | Array, "symbols letters"]
    symbols: Int[np.ndarray | Array, "*genes tips capacity"]
    missing: Float[np.ndarray | Array, "*genes tips capacity"]
    sequence_lengths: Int[np.ndarray | Array, "*genes tips"]
    root_length: Float[np.ndarray | Array, ""]
    length_prior: LengthPrior | None
    moves_topology: bool = eqx.field(static=True)
    keeps_homology: bool = eqx.field(static=True)
    moves_substitutions: bool = eqx.field(static=True)

    @property
    def targets(self) -> "tuple[Target, ...]":
        return (self,)

    def groups(self, parameters: Float[Array, " parameters"]) -> "list[Group]":
        return [Group(self, self.model_at(parameters))]

    @property
    def prior_widths(self) -> Float[Array, " parameters"]:
        return jnp.asarray(self.free.widths)

    def log_prior(self, parameters: Float[Array, " parameters"]) -> Float[Array, ""]:
        return self.free.log_prior(self.model, parameters)

    def priors(self) -> dict[str, dict[str, str | float]]:
        return self.free.priors(self.model)

    def traces(self, parameters: Float[np.ndarray, "*draws parameters"]) -> dict[str, Float[np.ndarray, "*draws"]]:
        values = self.free.coordinates.values(np, parameters, values_of(self.model))
        traces: dict[str, np.ndarray] = {}
        for name, _, shape, _ in self.free.coordinates.blocks:
            own = values[name]
            traces |= {f"{name}_{k + 1}": own[..., k] for k in range(own.shape[-1])} if shape else {name: own}
        return traces

    def model_at(self, parameters: Float[np.ndarray | Array, " parameters"]) -> AnyModel:
        return self.free.applied(self.model, parameters)


class Group(NamedTuple):
    """The genes of a draw that share a model, which has the draw's parameters.

    In a chain of one family there is one group, and its arrays have no axis of genes.

    Attributes:
        rates: by which each gene multiplies the tree's lengths.
        rows: the genes' place in a draw's paths.
    """

    target: Target
    model: AnyModel
    rates: Float[Array, " genes"] | None = None
    rows: slice = slice(None)

    def each(self, f: Callable[..., T]) -> Callable[..., T]:
        """From a function of one gene's arrays, to one of the group's."""
        return f if self.rates is None else jax.vmap(f)

    def for_each(self, shared: T) -> T:
        """With the group's axis of genes."""
        genes = self.target.symbols.shape[:-2]
        return jax.tree.map(lambda array: jnp.broadcast_to(array, genes + array.shape), shared)

    def part_of(self, of_all_genes: T) -> T:
        return of_all_genes if self.rates is None else jax.tree.map(lambda array: array[self.rows], of_all_genes)

    def _scaled(self, lengths: Float[Array, "*branches"]) -> Float[Array, "*genes_and_branches"]:
        return lengths if self.rates is None else jnp.tensordot(self.rates, lengths, 0, precision="highest")

    def weights(self, parents: Parents, lengths: Float[Array, " nodes"]) -> TreeWeights:
        lengths = self._scaled(lengths)
        flat = lengths.ravel()
        # One more branch is added, which gets the weights of the root's.
        root, matrices, branches = tree_weights(self.model, jnp.append(flat, flat[:1]), self.target.root_length)
        rows = jnp.arange(len(flat), dtype=jnp.int32).reshape(lengths.shape)
        branches = jax.tree.map(lambda array: array[jnp.where(self.for_each(parents < 0), len(flat), rows)], branches)
        return TreeWeights(self.for_each(root), matrices[:-1].reshape(*lengths.shape, *matrices.shape[1:]), branches)

    def weights_of_branches(self) -> Callable[[Array], tuple[Array, Branch]]:
        """A function from lengths of any shape to their matrices and their weights of indels, in float32."""
        model, zero = promoted(self.model, jnp.zeros_like(self.target.root_length))
        parts = parts_of(model)
        kind, indel = parts.substitution._site_kind(zero.dtype), parts.chain
        assert indel is not None

        def weights_at(lengths: Float[Array, "*branches"]) -> tuple[Array, Branch]:
            lengths = self._scaled(lengths)
            weights = kind.matrices(lengths.ravel()), weights_of_indels(indel, lengths.ravel())
            return jax.tree.map(lambda own: own.reshape(*lengths.shape, *own.shape[1:]).astype(jnp.float32), weights)

        return weights_at

    def letters(self, draw: Draw, weights: TreeWeights) -> Letters:
        parents, table = self.for_each((draw.parents, jnp.asarray(self.target.table, weights.root.dtype)))
        paths, symbols = draw.paths[self.rows], jnp.asarray(self.target.symbols)
        return Letters(parents, paths, weights.root, weights.matrices, table, symbols)

    def missing_of_nodes(self) -> Float[Array, "*genes nodes capacity"]:
        return self.each(lambda of_tips: jnp.pad(of_tips, [(0, len(of_tips) - 1), (0, 0)]))(self.target.missing)
