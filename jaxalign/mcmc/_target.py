"""The distribution that the chain draws from: the sequences, the model, and the priors of whatever is not held."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.mcmc._messages import Letters
from jaxalign.mcmc._state import Draw
from jaxalign.mcmc._topology import Node, Parents
from jaxalign.models._coordinates import Coordinates, check_names, values_of
from jaxalign.models._domains import RANGES, Prior, on_free_scale
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.trees._branches import Branch, TreeWeights, tree_weights

LengthPrior = Callable[[Float[Array, " branches"]], Float[Array, ""]]

PRIOR_WIDTH = 1.5
_WIDTH_IF_REAL = 10.0
_MEAN_TREE_LENGTH = 10.0


def gamma_dirichlet(lengths: Float[Array, " branches"]) -> Float[Array, ""]:
    """The tree's length is exponential, and all ways of sharing it out are equally likely (Rannala et al. 2012)."""
    total = lengths.sum()
    return -(len(lengths) - 1) * jnp.log(total) - total / _MEAN_TREE_LENGTH


class FreeParameters(eqx.Module):
    """The parameters that are drawn, as one vector of coordinates. Each logarithm or logit has a normal prior."""

    means: Float[np.ndarray | Array, " parameters"]
    widths: Float[np.ndarray | Array, " parameters"]
    coordinates: Coordinates = eqx.field(static=True)

    @classmethod
    def with_priors(cls, model: AnyModel, coordinates: Coordinates, priors: Mapping[str, Prior]) -> "FreeParameters":
        check_names(model, priors)
        parameters, leaders = named_parameters(model), dict(coordinates.ties)
        by_leader = {leaders.get(name, name): prior for name, prior in priors.items()} | dict(priors)
        means, widths = np.zeros((2, coordinates.size), np.float32)
        for block in coordinates.blocks:
            domain = parameters[block.name].domain
            usual = Prior(RANGES[domain].typical, _WIDTH_IF_REAL if domain == "real" else PRIOR_WIDTH)
            median, width = by_leader.get(block.name, usual)
            means[block.where], widths[block.where] = on_free_scale(domain, median), width
        return cls(means, widths, coordinates)

    def of(self, model: AnyModel) -> Float[np.ndarray, " parameters"]:
        return np.maximum(self.coordinates.vector(values_of(model)), self.coordinates.limits[0])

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
