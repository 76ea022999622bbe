"""From a run of chains on several genes, to what is said about their tree and about each of them."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxalign._runtime._messages import listed, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment, without_empty_columns
from jaxalign.data._tips import subtree
from jaxalign.data._tree import Tree
from jaxalign.mcmc._joint import RATE_OF_GENE, JointSampler
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import parts_of
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tips import Tips
from jaxalign.phylo._tree_runs import TreeRun, evenly_spread
from jaxalign.phylo._tree_samples import DECODED_DRAWS, summary_alignment
from jaxalign.phylo._tree_summary import TreeSummary, summary_fields, trusted
from jaxalign.phylo.joint._votes import CLEAR, Votes, preferences
from jaxalign.trees._histories import tips_alignment
from jaxalign.trees._splits import is_inner, splits_of


class Gene(NamedTuple):
    """A screened gene. Genes that share a model's parameters have the very same `model`, `fixed` and `tied`."""

    name: str
    family: Screened
    model: AnyModel
    fixed: Collection[str] | None
    tied: Mapping[str, str] | None

    def alignment_of_all(self, species: Sequence[str]) -> Alignment:
        """Its first one, with a row of gaps for each species that it lacks."""
        first = self.family.alignment
        rows = dict(zip(first.names, first.rows))
        return Alignment([rows.get(name, "-" * first.num_columns) for name in species], species)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GeneSamples:
    """One gene's part of the draws.

    Attributes:
        name: its file, or else "gene 1", "gene 2" and so on.
        rate: the posterior mean of the factor by which it multiplies the tree's lengths.
        alignments: its draws, with a row for each species that has it.
    """

    name: str
    rate: float
    alignments: list[Alignment] = dataclasses.field(repr=False)
    _family: Screened = dataclasses.field(repr=False)
    _draws: list[Alignment] = dataclasses.field(repr=False)  # without what the screening has set aside
    _tree: Tree = dataclasses.field(repr=False)

    @functools.cached_property
    def alignment(self) -> Alignment:
        """As in `TreeSamples`."""
        return summary_alignment(self._family, self._draws, self._tree)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class JointSamples(TreeSummary):
    """Draws from the posterior of one tree for several genes, and their summary.

    Joined genes make nearly every support 1, whether the split is true or not, so look at the `votes`. Like
    `TreeSamples` it has `splits`, `support_of` and `estimates`.

    Attributes:
        tree, support, trees, traces, spacing, burn_in, asdsf, r_hat, effective_size, notes: as in `TreeSamples`.
        genes: a `GeneSamples` for each, in the order in which they were given.
        votes: the `Votes` on each split of `tree`, by the tips on its smaller side.
    """

    genes: list[GeneSamples] = dataclasses.field(repr=False)
    votes: dict[tuple[str, ...], Votes] = dataclasses.field(repr=False)

    @property
    def conflicts(self) -> list[str]:
        """A note for each split that a quarter or more of the genes that can tell oppose."""
        return [
            f"the genes conflict on the split ({listed(tips)}): {len(own.favouring)} for, {len(own.opposing)} against"
            for tips, own in self.votes.items()
            if own.are_in_conflict
        ]


def _votes(genes: Sequence[Gene], models: Sequence[AnyModel], tree: Tree, tips: Tips) -> dict[tuple[str, ...], Votes]:
    def of_gene(both: tuple[Gene, AnyModel]) -> dict[int, float]:
        return preferences(parts_of(both[1]).substitution, both[0].alignment_of_all(tips.names), tree)

    def among(split: int, sign: int) -> tuple[str, ...]:
        return tuple(gene.name for gene, own in zip(genes, found) if sign * own.get(split, 0) > CLEAR)

    progress("asking each gene")
    splits = [split for split in splits_of(tree) if is_inner(split, len(tips.names))]
    found = parallel_map(of_gene, zip(genes, models)) if splits else []
    return {tips.smaller_side(split): Votes(among(split, 1), among(split, -1)) for split in splits}


def summarised(
    sampler: JointSampler, genes: Sequence[Gene], run: TreeRun, rule: UntilAgreed, tips: Tips, count: int
) -> JointSamples:
    target = sampler.target_of(run.walkers[0].capacity)
    fields = summary_fields(target, run, rule, tips, count, None)
    summary = TreeSummary(**fields)
    whole = [[record for record in own if record.paths] for own in trusted(run, summary._left_out)]
    records = evenly_spread(whole if whole[0] else run.draws(), max(count, DECODED_DRAWS))
    places, estimates = np.argsort(target.numbers), summary.estimates

    def samples_of(number: int, gene: Gene) -> GeneSamples:
        family, place = gene.family, places[number]
        rows, sequences = [tips.names.index(name) for name in family.members.names], sampler.chains[place]._sequences
        of_all = (tips_alignment(record.tree, sampler.by_gene(record.paths)[place], sequences) for record in records)
        draws = [Alignment([own.rows[row] for row in rows], family.members.names) for own in of_all]
        draws = [family.held or without_empty_columns(own) for own in draws]
        return GeneSamples(
            name=gene.name,
            rate=float(estimates[f"{RATE_OF_GENE}{number + 1}"]["value"]),
            alignments=list(map(family.set_aside.restored, draws[:count])),
            _family=family,
            _draws=draws[:DECODED_DRAWS],
            _tree=subtree(summary.tree, np.array(rows)),
        )

    of_models = zip(target.parts, target.split(np, records[0].parameters)[0])
    models = [part.model_at(own) for part, own in of_models for _ in part.symbols]
    votes = _votes(genes, [models[place] for place in places], summary.tree, tips)
    return JointSamples(**fields, genes=[samples_of(*both) for both in enumerate(genes)], votes=votes)
