"""From a run of chains, to what is said about the tree."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._messages import listed
from jaxalign.data._rooting import members_called, rooted_on
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, midpoint_rooted
from jaxalign.mcmc._target import AnyTarget
from jaxalign.phylo._splits import Support, consensus, support_among
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tips import Tips
from jaxalign.phylo._tree_runs import Agreement, Record, Traces, TreeRun, evenly_spread
from jaxalign.trees._splits import as_split, clades_of, frequencies, is_inner, splits_of

_MOST_NAMED = 3  # splits, in a note


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TreeSummary:
    """What the draws of one family and those of several genes have in common. `TreeSamples` describes it."""

    tree: Tree = dataclasses.field(repr=False)
    support: Float[np.ndarray, " nodes"] = dataclasses.field(repr=False)
    trees: list[Tree] = dataclasses.field(repr=False)
    traces: Traces = dataclasses.field(repr=False)
    spacing: int
    burn_in: int
    asdsf: float
    r_hat: dict[str, float]
    effective_size: dict[str, float]
    notes: list[str]
    _run: TreeRun = dataclasses.field(repr=False)
    _tips: Tips = dataclasses.field(repr=False)
    _holds_tree: bool = dataclasses.field(repr=False)
    _target: AnyTarget = dataclasses.field(repr=False)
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
        names = self._tips.names
        called = members_called([group] if isinstance(group, str) else group, names, "clade")
        return self._support_of(sum(1 << names.index(name) for name in called))

    def _support_of(self, clade: int) -> Support:
        chains = len(self._run.records)
        if (split := self._tips.split_of(clade)) is None:
            return Support(np.nan, np.nan, np.full(chains, np.nan))
        splits = [[record.splits for record in own] for own in self._run.kept()]
        found = support_among(split, [own for chain, own in enumerate(splits) if chain not in self._left_out])
        return found._replace(by_chain=support_among(split, splits).by_chain) if self._left_out else found

    @functools.cached_property
    def splits(self) -> dict[tuple[str, ...], Support]:
        """The support of each split that `tree` has or any chain has often, by the tips on its smaller side."""
        tips = len(self._tips.names)
        clades = {as_split(self._tips.clade_of(split), tips) for split in self._agreement.supports}
        found = {
            clade: self._support_of(clade) for clade in clades | splits_of(self.tree).keys() if is_inner(clade, tips)
        }
        in_order = sorted(found, key=lambda clade: (-np.nan_to_num(found[clade].value), clade))
        return {self._tips.smaller_side(clade): found[clade] for clade in in_order}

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


def trusted(run: TreeRun, left_out: Sequence[int]) -> list[list[Record]]:
    return [own for chain, own in enumerate(run.kept()) if chain not in left_out]


def _summary_tree(records: list[list[Record]], tips: Tips) -> tuple[Tree, Float[np.ndarray, " nodes"]]:
    """Also returns the support of each node."""
    names, outgroup = tips.names, tips.outgroup
    splits = [record.splits for own in records for record in own]
    unrooted = matched(consensus(splits, tips.sampled), tips.sampled)
    rooted = midpoint_rooted(tips.whole_tree(unrooted))
    tree, shares = matched(rooted_on(rooted, outgroup) if outgroup else rooted, names), frequencies(splits)
    of_nodes = map(tips.split_of, clades_of(tree))
    support = np.array([np.nan if split is None else shares.get(split, 0) for split in of_nodes])
    labels = ["" if np.isnan(share) else f"{share:.3f}" for share in support[len(names) : -1]]
    return Tree(tree.parents, tree.lengths, (*names, *labels, "")), support


def _doubts(agreement: Agreement, tips: Tips) -> str:
    splits = agreement.splits_in_doubt
    named = [
        f"the split ({listed(tips.smaller_side(tips.clade_of(split)))}), whose support is"
        f" {agreement.supports[split].by_chain.min():.2f} to {agreement.supports[split].by_chain.max():.2f}"
        for split in splits[:_MOST_NAMED]
    ]
    more = [f"{len(splits) - _MOST_NAMED} more splits, which the `report` lists"] * (len(splits) > _MOST_NAMED)
    return "; ".join([*named, *more, *agreement.traces_in_doubt])


def summary_fields(
    target: AnyTarget, run: TreeRun, rule: UntilAgreed, tips: Tips, count: int, held: Tree | None
) -> dict[str, Any]:
    """Those of a `TreeSummary`."""
    agreement, left_out = Agreement.of(run, target.traces), rule.left_out(run)
    records = trusted(run, left_out)
    tree, support = (held, np.ones(len(held.parents))) if held else _summary_tree(records, tips)
    return {
        "tree": tree,
        "support": support,
        "trees": [tips.whole_tree(record.tree) for record in evenly_spread(records, count)],
        "traces": run.traces(target.traces),
        "spacing": run.spacing,
        "burn_in": run.burn_in,
        "asdsf": agreement.asdsf,
        "r_hat": agreement.r_hat,
        "effective_size": agreement.effective_size,
        "notes": rule.notes(run, agreement, _doubts(agreement, tips)),
        "_run": run,
        "_tips": tips,
        "_holds_tree": held is not None,
        "_target": target,
        "_agreement": agreement,
        "_left_out": left_out,
        "_is_out_of_time": rule.is_out_of_time,
    }
