"""From a run of chains on the distinct sequences, to what is said about the whole family."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxalign._runtime._messages import listed
from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._rooting import members_called, rooted_on
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, labelled, midpoint_rooted
from jaxalign.mcmc._chain import Chain
from jaxalign.models._coordinates import values_of
from jaxalign.models._model import AnyModel
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._method import Method
from jaxalign.msa._methods import default_method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._tuning import CoreTuning
from jaxalign.msa.finish._decoding import decoded
from jaxalign.msa.guide._trees import with_attached
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._splits import Support, consensus, support_among
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tree_runs import Agreement, Record, Traces, TreeRun, evenly_spread
from jaxalign.trees._branches import weights_on
from jaxalign.trees._histories import history_of, tips_alignment
from jaxalign.trees._splits import as_split, clades_of, frequencies, is_inner, splits_of

_DECODED_DRAWS = 100

_MOST_NAMED = 3  # splits, in a note


def copies_among(members: Members, held: Alignment | None) -> Copies:
    """In an alignment, identical sequences must have the same gaps too."""
    if held is None:
        return Copies.among(members)
    firsts: dict[str, int] = {}
    rows = [firsts.setdefault(row.upper(), k) for k, row in enumerate(held.rows)]
    return Copies(*np.unique(rows, return_inverse=True))


class Distinct(NamedTuple):
    """The `members` of a screened family that are sampled. Each may stand for its identical `copies` too."""

    family: Screened
    copies: Copies
    members: Members

    @classmethod
    def all_of(cls, family: Screened) -> "Distinct":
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

    def clade_of(self, split: int) -> int:
        """From some of the sampled members, to those and their copies."""
        return sum(1 << row for row, original in enumerate(self.copies.original_of.tolist()) if split >> original & 1)

    def split_of(self, clade: int) -> int | None:
        """The way back. There is none if the chains cannot tell, since the clade sets apart or parts some copies."""
        originals, tips = self.copies.original_of.tolist(), len(self.members)
        split = sum({1 << original for row, original in enumerate(originals) if clade >> row & 1})
        if not is_inner(clade, len(originals)):
            return as_split(1, tips)  # which every tree has
        return as_split(split, tips) if self.clade_of(split) == clade and is_inner(split, tips) else None

    def smaller_side(self, clade: int) -> tuple[str, ...]:
        names = self.everyone.names
        return tuple(
            name for row, name in enumerate(names) if clade >> row & 1 == (2 * clade.bit_count() <= len(names))
        )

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
        history_trees: the same trees as in `histories`. If identical sequences were too many to have a tip each, these
            have only the first of them, and the `support` of their groups is NaN.
        models: with the parameters of the same draws.
        traces: for each chain, the log posterior, the tree's length, the number of indels and each parameter that was
            drawn.
        spacing: the sweeps from one value of a trace to the next. It is 1 for a run of up to 2,000 sweeps.
        burn_in: how many of those values were left out.
        asdsf: the average standard deviation of the splits' frequencies between the chains. NaN for one chain.
        r_hat, effective_size: as in `Samples`, for each of the traces.
        notes: what to know before trusting the draws. Empty when all is well.
    """

    tree: Tree = dataclasses.field(repr=False)
    support: Float[np.ndarray, " nodes"] = dataclasses.field(repr=False)
    trees: list[Tree] = dataclasses.field(repr=False)
    alignments: list[Alignment] = dataclasses.field(repr=False)
    history_trees: list[Tree] = dataclasses.field(repr=False)
    models: list[AnyModel] = dataclasses.field(repr=False)
    traces: Traces = dataclasses.field(repr=False)
    spacing: int
    burn_in: int
    asdsf: float
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    notes: list[str]
    _run: TreeRun = dataclasses.field(repr=False)
    _distinct: Distinct = dataclasses.field(repr=False)
    _holds_tree: bool = dataclasses.field(repr=False)
    _chain: Chain = dataclasses.field(repr=False)
    _agreement: Agreement = dataclasses.field(repr=False)
    _left_out: list[int] = dataclasses.field(repr=False)  # the chains that are stuck
    _is_out_of_time: bool = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self.trees)

    def support_of(self, group: str | Sequence[str]) -> Support:
        """The posterior probability that one branch sets these tips apart from all the others.

        Args:
            group: the tips' names, as a list or with commas between.

        Returns:
            Its `value`, its Monte Carlo `error`, and its value `by_chain`.

        Raises:
            InputError: if a name has no tip.
        """
        names = self._distinct.everyone.names
        called = members_called([group] if isinstance(group, str) else group, names, "clade")
        return self._support_of(sum(1 << names.index(name) for name in called))

    def _support_of(self, clade: int) -> Support:
        chains = len(self._run.records)
        if (split := self._distinct.split_of(clade)) is None:
            return Support(np.nan, np.nan, np.full(chains, np.nan))
        splits = [[record.splits for record in own] for own in self._run.kept()]
        trusted = support_among(split, [own for chain, own in enumerate(splits) if chain not in self._left_out])
        return trusted._replace(by_chain=support_among(split, splits).by_chain) if self._left_out else trusted

    @functools.cached_property
    def splits(self) -> dict[tuple[str, ...], Support]:
        """The support of each split that `tree` has or any chain has often, by the tips on its smaller side."""
        distinct, tips = self._distinct, len(self._distinct.everyone)
        clades = {as_split(distinct.clade_of(split), tips) for split in self._agreement.supports}
        found = {
            clade: self._support_of(clade) for clade in clades | splits_of(self.tree).keys() if is_inner(clade, tips)
        }
        in_order = sorted(found, key=lambda clade: (-np.nan_to_num(found[clade].value), clade))
        return {distinct.smaller_side(clade): found[clade] for clade in in_order}

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        """For each trace but the log posterior: its mean as `value`, its `standard_error` and its 95% `interval`."""
        left_out = ["log_posterior", *["tree_length"] * self._holds_tree]
        kept = {
            name: np.delete(trace, self._left_out, 0)[:, self.burn_in :]
            for name, trace in self.traces.items()
            if name not in left_out
        }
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
        draws = [
            distinct.of_everyone(record)
            for record in evenly_spread(_trusted(self._run, self._left_out), _DECODED_DRAWS)
        ]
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
        return evenly_spread(_trusted(self._run, self._left_out), len(self))


def _trusted(run: TreeRun, left_out: Sequence[int]) -> list[list[Record]]:
    return [own for chain, own in enumerate(run.kept()) if chain not in left_out]


def parameter_traces(chain: Chain, coordinates: Float[np.ndarray, "chains records size"]) -> Traces:
    """The values of the parameters that are drawn. Each entry of a vector has a trace of its own."""
    target = chain._target
    values = target.free.coordinates.values(np, coordinates, values_of(target.model))
    traces: Traces = {}
    for name, *_ in target.free.coordinates.blocks:
        own = values[name]
        traces |= {name: own} if own.ndim == 2 else {f"{name}_{k + 1}": own[..., k] for k in range(own.shape[2])}
    return traces


def _summary_tree(records: list[list[Record]], distinct: Distinct) -> tuple[Tree, Float[np.ndarray, " nodes"]]:
    """Also returns the support of each node."""
    names, outgroup = distinct.everyone.names, distinct.family.outgroup
    splits = [record.splits for own in records for record in own]
    unrooted = matched(consensus(splits, distinct.members.names), distinct.members.names)
    rooted = midpoint_rooted(distinct.whole_tree(unrooted))
    tree, shares = matched(rooted_on(rooted, outgroup) if outgroup else rooted, names), frequencies(splits)
    of_nodes = map(distinct.split_of, clades_of(tree))
    support = np.array([np.nan if split is None else shares.get(split, 0) for split in of_nodes])
    labels = ["" if np.isnan(share) else f"{share:.3f}" for share in support[len(names) : -1]]
    return Tree(tree.parents, tree.lengths, (*names, *labels, "")), support


def _doubts(agreement: Agreement, distinct: Distinct) -> str:
    splits = agreement.splits_in_doubt
    named = [
        f"the split ({listed(distinct.smaller_side(distinct.clade_of(split)))}), whose support is"
        f" {agreement.supports[split].by_chain.min():.2f} to {agreement.supports[split].by_chain.max():.2f}"
        for split in splits[:_MOST_NAMED]
    ]
    more = [f"{len(splits) - _MOST_NAMED} more splits, which the `report` lists"] * (len(splits) > _MOST_NAMED)
    return "; ".join([*named, *more, *agreement.traces_in_doubt])


def summarised(
    chain: Chain, run: TreeRun, rule: UntilAgreed, distinct: Distinct, count: int, held: Tree | None
) -> TreeSamples:
    named, left_out = functools.partial(parameter_traces, chain), rule.left_out(run)
    agreement, trusted = Agreement.of(run, named), _trusted(run, left_out)
    tree, support = (held, np.ones(len(held.parents))) if held else _summary_tree(trusted, distinct)
    records = evenly_spread(trusted, count)
    return TreeSamples(
        tree=tree,
        support=support,
        trees=[distinct.whole_tree(record.tree) for record in records],
        alignments=list(map(distinct.alignment_of, records)),
        history_trees=[record.tree for record in records],
        models=[chain._target.model_at(record.parameters) for record in records],
        traces=run.traces(named),
        spacing=run.spacing,
        burn_in=run.burn_in,
        asdsf=agreement.asdsf,
        r_hat=agreement.r_hat,
        effective_size=agreement.effective_size,
        notes=rule.notes(run, agreement, _doubts(agreement, distinct)),
        _run=run,
        _distinct=distinct,
        _holds_tree=held is not None,
        _chain=chain,
        _agreement=agreement,
        _left_out=left_out,
        _is_out_of_time=rule.is_out_of_time,
    )
