"""The distribution that the chain draws from: the sequences, the model, and the priors of whatever is not held."""

from collections.abc import Callable, Mapping
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.mcmc._messages import Letters
from jaxalign.mcmc._state import Draw
from jaxalign.mcmc._topology import Node, Parents
from jaxalign.models._coordinates import Coordinates, check_names, values_of
from jaxalign.models._domains import RANGES, VECTORS, Prior, on_free_scale
from jaxalign.models._model import AnyModel
from jaxalign.models._numerics import expm_at_times
from jaxalign.models._on_trees import parts_of
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._precision import promoted
from jaxalign.trees._branches import Branch, TreeWeights, tree_weights, weights_of_indels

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


class Target(eqx.Module):
    """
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
    symbols: Int[np.ndarray | Array, "tips capacity"]
    missing: Float[np.ndarray | Array, "tips capacity"]
    sequence_lengths: Int[np.ndarray | Array, " tips"]
    root_length: Float[np.ndarray | Array, ""]
    length_prior: LengthPrior | None
    moves_topology: bool = eqx.field(static=True)
    keeps_homology: bool = eqx.field(static=True)
    moves_substitutions: bool = eqx.field(static=True)

    def letters(self, draw: Draw, weights: TreeWeights) -> Letters:
        table = jnp.asarray(self.table, weights.root.dtype)
        return Letters(draw.parents, draw.paths, weights.root, weights.matrices, table, jnp.asarray(self.symbols))

    def model_at(self, parameters: Float[np.ndarray | Array, " parameters"]) -> AnyModel:
        return self.free.applied(self.model, parameters)

    def weights(self, parents: Parents, lengths: Float[Array, " nodes"], model: AnyModel) -> TreeWeights:
        weights = tree_weights(model, jnp.append(lengths, lengths[:1]), self.root_length)
        assert weights.branches is not None
        return weights._replace(matrices=weights.matrices[:-1], branches=with_root(weights.branches, parents < 0))

    def missing_of_nodes(self) -> Float[Array, "nodes capacity"]:
        return jnp.pad(self.missing, [(0, len(self.missing) - 1), (0, 0)])

    def weights_of_branches(self, parameters: Float[Array, " parameters"]) -> Callable[[Array], tuple[Array, Branch]]:
        """A function from lengths of any shape to their matrices and their weights of indels, in float32."""
        model, zero = promoted(self.model_at(parameters), jnp.zeros_like(self.root_length))
        parts = parts_of(model)
        generators, indel = parts.substitution._site_kind(zero.dtype).generators, parts.chain
        assert indel is not None

        def weights_at(lengths: Float[Array, "*branches"]) -> tuple[Array, Branch]:
            weights = expm_at_times(generators, lengths.ravel()), weights_of_indels(indel, lengths.ravel())
            return jax.tree.map(lambda own: own.reshape(*lengths.shape, *own.shape[1:]).astype(jnp.float32), weights)

        return weights_at

    def log_length_prior(self, lengths: Float[Array, " nodes"], root: Node) -> Float[Array, ""]:
        branches = lengths.at[root].set(lengths[-1])[:-1]
        return (self.length_prior or gamma_dirichlet)(branches)


def with_root(branches: Branch, is_root: Bool[Array, " nodes"]) -> Branch:
    """`branches` has one more row than there are nodes, which holds the weights of the root's branch."""
    rows = jnp.where(is_root, len(is_root), jnp.arange(len(is_root), dtype=jnp.int32))
    return jax.tree.map(lambda array: array[rows], branches)
