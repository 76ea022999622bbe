"""Several genes on one tree. They share its topology and its lengths, and each has its own history and its own rate.

Genes under one model are stacked, so that a sweep compiles once however many they are, and the kernel shares them
among the cores.
"""

import dataclasses
from collections.abc import Sequence
from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree
from jaxalign.mcmc._chain import Chain, first_step_sizes
from jaxalign.mcmc._sampler import Sampler, Walker
from jaxalign.mcmc._target import PRIOR_WIDTH, AnyTarget, Group, Target
from jaxalign.mcmc._topology import Parents, num_tips, root_of
from jaxalign.models._domains import Values
from jaxalign.trees._histories import Paths, count_indels, first_paths, padded_paths

RATE_OF_GENE = "rate_of_gene_"  # begins the name of its trace
ROOT_FROM_A_NODE = 0.15  # on average, in mean lengths of a branch


class JointTarget(AnyTarget):
    """Its parameters are those of each model in turn, and then a number for each gene, whose prior is normal.

    The logarithm of a gene's rate is its number less the mean of them all. So the tree has an average gene's lengths.

    Attributes:
        parts: one for each model, with an axis of its genes.
        numbers: each gene's place in the user's list, from 1.
    """

    parts: tuple[Target, ...]
    numbers: tuple[int, ...] = eqx.field(static=True)

    @property
    def targets(self) -> tuple[Target, ...]:
        return self.parts

    @property
    def _prefixes(self) -> list[str]:
        """For each model, what the names of its parameters begin with."""
        names = [part.model.alphabet.name for part in self.parts]
        names = names if len({*names}) == len(names) else [f"model{k + 1}" for k in range(len(names))]
        return [f"{name}." for name in names] if len(names) > 1 else [""]

    def split(self, xp: ModuleType, parameters: Values) -> tuple[list[Values], Values]:
        """Each model's coordinates, and the genes' rates."""
        *of_models, logs = xp.split(parameters, np.cumsum([part.free.coordinates.size for part in self.parts]), -1)
        return of_models, xp.exp(logs - logs.mean(-1, keepdims=True))

    def groups(self, parameters: Float[Array, " parameters"]) -> list[Group]:
        of_models, rates = self.split(jnp, parameters)
        stops = np.cumsum([len(part.symbols) for part in self.parts]).tolist()
        return [
            Group(part, part.model_at(own), rates[start:stop], slice(start, stop))
            for part, own, start, stop in zip(self.parts, of_models, [0, *stops], stops)
        ]

    @property
    def prior_widths(self) -> Float[Array, " parameters"]:
        of_rates = jnp.full(len(self.numbers), PRIOR_WIDTH, jnp.float32)
        return jnp.concatenate([*(part.prior_widths for part in self.parts), of_rates])

    def log_prior(self, parameters: Float[Array, " parameters"]) -> Float[Array, ""]:
        of_rates = -0.5 * jnp.square(parameters[-len(self.numbers) :] / PRIOR_WIDTH).sum()
        return sum((part.log_prior(own) for part, own in zip(self.parts, self.split(jnp, parameters)[0])), of_rates)

    def log_length_prior(self, lengths: Float[Array, " nodes"], parents: Parents) -> Float[Array, ""]:
        """By default the root is kept near an inner node.

        Its place says nothing. But far along a long branch it is one more unknown ancestor, and the histories of many
        genes then hold it there for hundreds of sweeps.
        """
        log_prior, tips = super().log_length_prior(lengths, parents), num_tips(parents)
        if self.targets[0].length_prior or tips == 2:
            return log_prior
        distance = jnp.where(parents[tips:] == root_of(parents), lengths[tips:], jnp.inf).min()
        return log_prior - distance / (ROOT_FROM_A_NODE * lengths.sum() / (len(lengths) - 1))

    def priors(self) -> dict[str, dict[str, str | float]]:
        parts = zip(self._prefixes, self.parts)
        priors = {prefix + name: prior for prefix, part in parts for name, prior in part.priors().items()}
        scale = "log, before the rates are scaled to a geometric mean of 1"
        priors["rates_of_genes"] = {"normal_on": scale, "mean": 0.0, "deviation": PRIOR_WIDTH}
        of_the_root = "its distance from the nearest inner node, in mean lengths of a branch"
        if self.targets[0].length_prior is None:
            priors["root"] = {"exponential_on": of_the_root, "mean": ROOT_FROM_A_NODE}
        return priors

    def traces(self, parameters: Float[np.ndarray, "*draws parameters"]) -> dict[str, Float[np.ndarray, "*draws"]]:
        of_models, rates = self.split(np, parameters)
        traces = {
            prefix + name: trace
            for prefix, part, own in zip(self._prefixes, self.parts, of_models)
            for name, trace in part.traces(own).items()
        }
        return traces | {f"{RATE_OF_GENE}{self.numbers[k]}": rates[..., k] for k in np.argsort(self.numbers)}


def _stacked(chains: Sequence[Chain], capacity: int) -> Target:
    targets = [chain._with_capacity(capacity)._target for chain in chains]
    symbols, missing, lengths = map(
        np.stack, zip(*((own.symbols, own.missing, own.sequence_lengths) for own in targets))
    )
    return dataclasses.replace(targets[0], symbols=symbols, missing=missing, sequence_lengths=lengths)


class JointSampler(Sampler):
    """
    Args:
        groups: for each model, a chain for each of its genes. All have the same tips.
        numbers: as in `JointTarget`.

    Attributes:
        chains: those of all the groups, in the order of a draw's paths.
    """

    def __init__(self, groups: Sequence[Sequence[Chain]], numbers: Sequence[int]) -> None:
        self._groups, self._numbers = groups, tuple(numbers)
        self.chains = [chain for group in groups for chain in group]
        self.genes = (len(self.chains),)
        super().__init__(max(self.chains, key=lambda chain: chain._sequences.letters.shape[1]))
        self._targets: dict[int, JointTarget] = {}

    def target_of(self, capacity: int) -> JointTarget:
        if capacity not in self._targets:
            self._chain_of(capacity)  # which refuses a capacity that has grown without bound
            self._targets[capacity] = JointTarget(tuple(_stacked(own, capacity) for own in self._groups), self._numbers)
        return self._targets[capacity]

    def by_gene(self, paths: Paths) -> list[Paths]:
        nodes = len(paths) // len(self.chains)
        return [paths[start : start + nodes] for start in range(0, len(paths), nodes)]

    def indels_in(self, paths: Paths) -> int:
        both = zip(self.by_gene(paths), self.chains)
        return sum(count_indels(own, np.asarray(chain._target.missing)) for own, chain in both)

    def start_together(
        self, seed: tuple[int, ...], tree: Tree, alignments: Sequence[Alignment], rates: Float[np.ndarray, " genes"]
    ) -> Walker:
        paths = [
            path
            for chain, alignment in zip(self.chains, alignments)
            for path in first_paths(alignment, chain._sequences, tree, np.asarray(chain._target.missing))
        ]
        capacity = self._room_for(paths)
        draw = self._chain_of(capacity)._draw_of(tree, self.by_gene(paths)[0])
        of_models = (part.free.of(part.model) for part in self.target_of(capacity).parts)
        parameters = np.concatenate([*of_models, np.log(rates)]).astype(draw.parameters.dtype)
        padded = padded_paths(paths, capacity).reshape(len(self.chains), -1, capacity)
        tuning = first_step_sizes(parameters, len(self.chains))
        return Walker(seed, draw._replace(paths=padded, parameters=parameters, tuning=tuning))  # type: ignore[arg-type]
