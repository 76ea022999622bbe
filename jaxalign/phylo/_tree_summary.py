"""From a run of chains on the distinct sequences, to what is said about the whole family."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._rooting import rooted_on
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, labelled, midpoint_rooted
from jaxalign.mcmc._chain import Chain
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._method import Method
from jaxalign.msa._methods import default_method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._tuning import CoreTuning
from jaxalign.msa.finish._decoding import decoded
from jaxalign.msa.guide._trees import with_attached
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._tree_runs import Agreement, Record, TreeRun, evenly_spread
from jaxalign.trees._branches import weights_on
from jaxalign.trees._histories import history_of, tips_alignment
from jaxalign.trees._splits import as_split, clades_of, consensus, frequencies

_DECODED_DRAWS = 100

Traces = dict[str, Float[np.ndarray, "chains sweeps"]]


def copies_among(members: Members, held: Alignment | None) -> Copies:
    """In an alignment, identical sequences must have the same gaps too."""
    if held is None:
        return Copies.among(members)
    firsts: dict[str, int] = {}
    rows = [firsts.setdefault(row.upper(), k) for k, row in enumerate(held.rows)]
    return Copies(*np.unique(rows, return_inverse=True))


class Distinct(NamedTuple):
    """A screened family's identical sequences are sampled as one. `members` are the distinct ones."""

    family: Screened
    copies: Copies
    members: Members

    @classmethod
    def all_of(cls, family: Screened) -> "Distinct":
        """For a given tree, on which identical sequences may lie far apart."""
        rows = np.arange(len(family.members))
        return cls(family, Copies(rows, rows), family.members)

    @classmethod
    def of(cls, family: Screened) -> "Distinct":
        copies = copies_among(family.members, family.held)
        return cls(family, copies, family.members.subset(copies.originals))

    @property
    def everyone(self) -> Members:
        return self.family.members

    @property
    def alignment(self) -> Alignment | None:
        """That of the distinct sequences, if it is held."""
        return self.family.held and self.part_of(self.family.held)

    def part_of(self, alignment: Alignment) -> Alignment:
        """The distinct sequences' rows, of an alignment of everyone."""
        return Alignment([alignment.rows[row] for row in self.copies.originals], self.members.names)

    def whole_tree(self, tree: Tree) -> Tree:
        """Each copy is joined to its original by branches of length 0."""
        if len(self.members) == len(self.everyone):
            return tree
        originals = self.copies.originals[self.copies.original_of].tolist()
        attached = [(row, original, 0.0) for row, original in enumerate(originals) if row != original]
        return labelled(with_attached(tree, self.copies.originals, attached, self.everyone.names))

    def of_everyone(self, record: Record) -> Alignment:
        """A draw's alignment, without what the screening has set aside."""
        if self.family.held:
            return self.family.held
        present = tips_alignment(record.tree, record.paths, self.members.sequences).present[self.copies.original_of]
        return from_present(self.everyone.sequences.strings(), present, self.everyone.names)

    def alignment_of(self, record: Record) -> Alignment:
        """A draw's alignment of the whole family."""
        return self.family.set_aside.restored(self.of_everyone(record))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TreeSamples:
    """Draws from the posterior of a family's tree, parameters and history, and their summary.

    Attributes:
        tree: the summary, which is binary. Each inner node is named by its support, and has the mean length of its
            branch. The root is placed by the outgroup, or else at the midpoint.
        support: for each node of `tree`, the posterior probability of the split that its branch makes.
        trees: the draws, with a name for every node. Their roots mean next to nothing.
        alignments: of the same draws.
        history_trees: the same trees with only the first of any identical sequences, as in `histories`.
        models: with the parameters of the same draws.
        traces: for every sweep of every chain, the log posterior, the tree's length, the number of indels and each
            parameter that was drawn.
        burn_in: how many of those sweeps were left out.
        asdsf: the average standard deviation of the splits' frequencies between the chains.
        r_hat, effective_size: as in `Samples`, for the tree's length and the number of indels.
        notes: what to know before trusting the draws. Empty when all is well.
    """

    tree: Tree = dataclasses.field(repr=False)
    support: Float[np.ndarray, " nodes"] = dataclasses.field(repr=False)
    trees: list[Tree] = dataclasses.field(repr=False)
    alignments: list[Alignment] = dataclasses.field(repr=False)
    history_trees: list[Tree] = dataclasses.field(repr=False)
    models: list[AnyModel] = dataclasses.field(repr=False)
    traces: Traces = dataclasses.field(repr=False)
    burn_in: int
    asdsf: float
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    notes: list[str]
    _run: TreeRun = dataclasses.field(repr=False)
    _distinct: Distinct = dataclasses.field(repr=False)
    _holds_tree: bool = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.trees)

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        """For each trace but the log posterior: its mean as `value`, its `standard_error` and its 95% `interval`."""
        left_out = ["log_posterior", *["tree_length"] * self._holds_tree]
        kept = {name: trace[:, self.burn_in :] for name, trace in self.traces.items() if name not in left_out}
        return {
            name: {"value": trace.mean(), "standard_error": trace.std(), "interval": np.quantile(trace, [0.025, 0.975])}
            for name, trace in kept.items()
        }

    @functools.cached_property
    def alignment(self) -> Alignment:
        """The one that agrees best with the draws, and for a folded protein also with the evidence of its pairs.

        A residue's confidence is the share of the draws in which it is matched with the others of its column.
        """
        members = self._distinct.everyone
        is_small_protein = members.alphabet == PROTEIN and len(members) <= CoreTuning().largest
        with jax.enable_x64(True):
            found = self._decoded(default_method(members.sequences, AlignmentOptions()) if is_small_protein else None)
        return self._distinct.family.set_aside.restored(found)

    def _decoded(self, for_proteins: Method | None = None) -> Alignment:
        distinct = self._distinct
        if distinct.family.held:
            return distinct.family.held
        draws = [distinct.of_everyone(record) for record in evenly_spread(self._run.trusted(), _DECODED_DRAWS)]
        return decoded(distinct.everyone, draws, self.tree, for_proteins)

    @functools.cached_property
    def histories(self) -> list[Alignment]:
        """The draws with a row for every node of `history_trees`. The ancestors' letters are drawn too.

        They lack whatever the screening has set aside.
        """
        rng, sequences = np.random.default_rng(self._run.walkers[0].seed), self._distinct.members.sequences
        found = []
        for record, model in zip(self._records(), self.models):
            weights = weights_on(model, record.tree.lengths.clip(SHORTEST))
            found.append(history_of(rng, record.tree, record.paths, sequences, weights))
        return found

    def _records(self) -> list[Record]:
        return evenly_spread(self._run.trusted(), len(self))


def _support(tree: Tree, shares: dict[int, float], copies: Copies) -> Float[np.ndarray, " nodes"]:
    """Nothing speaks for a split that parts identical sequences."""
    own = copies.original_of.tolist()
    support = np.ones(len(tree.parents))
    for node, clade in list(enumerate(clades_of(tree)))[len(own) : -1]:
        inside, outside = ({original for row, original in enumerate(own) if clade >> row & 1 == bit} for bit in (1, 0))
        split = as_split(sum(1 << original for original in inside), len(copies.originals))
        is_trivial = min(clade.bit_count(), len(own) - clade.bit_count()) == 1
        support[node] = 1 if is_trivial else 0 if inside & outside else shares.get(split, 0)
    return support


def _traces(run: TreeRun, model_at: Callable[[np.ndarray], AnyModel], drawn: Sequence[str]) -> Traces:
    def row(record: Record) -> dict[str, float]:
        values = {
            "log_posterior": record.log_posterior,
            "tree_length": record.tree.lengths.sum(),
            "indels": record.indels,
        }
        parameters = named_parameters(model_at(record.parameters))
        for name in drawn:
            value = np.asarray(parameters[name].value)
            values |= {f"{name}_{k + 1}": entry for k, entry in enumerate(value)} if value.ndim else {name: value}
        return values

    rows = [list(map(row, own)) for own in run.records]
    return {name: np.array([[values[name] for values in own] for own in rows], float) for name in rows[0][0]}


def _summary_tree(run: TreeRun, distinct: Distinct) -> tuple[Tree, Float[np.ndarray, " nodes"]]:
    """With the support of each node."""
    names, outgroup = distinct.everyone.names, distinct.family.outgroup
    splits = [record.splits for own in run.trusted() for record in own]
    unrooted = matched(consensus(splits, distinct.members.names), distinct.members.names)
    rooted = midpoint_rooted(distinct.whole_tree(unrooted))
    tree = matched(rooted_on(rooted, outgroup) if outgroup else rooted, names)
    support = _support(tree, frequencies(splits), distinct.copies)
    labels = [f"{share:.3f}" for share in support[len(names) : -1]]
    return Tree(tree.parents, tree.lengths, (*names, *labels, "")), support


def summarised(
    chain: Chain,
    run: TreeRun,
    distinct: Distinct,
    count: int,
    notes: list[str],
    held: Tree | None,
) -> TreeSamples:
    target = chain._target
    tree, support = (held, np.ones(len(held.parents))) if held else _summary_tree(run, distinct)
    records = evenly_spread(run.trusted(), count)
    models = [target.model_at(record.parameters) for record in records]
    return TreeSamples(
        tree=tree,
        support=support,
        trees=[distinct.whole_tree(record.tree) for record in records],
        alignments=list(map(distinct.alignment_of, records)),
        history_trees=[record.tree for record in records],
        models=models,
        traces=_traces(run, target.model_at, [block.name for block in target.free.coordinates.blocks]),
        burn_in=run.burn_in,
        **Agreement.of(run)._asdict(),
        notes=notes,
        _run=run,
        _distinct=distinct,
        _holds_tree=held is not None,
    )
