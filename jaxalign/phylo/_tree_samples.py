"""From a run of chains on one family, to its alignments and its histories."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.mcmc._chain import Chain
from jaxalign.models._model import AnyModel
from jaxalign.msa._methods import default_method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._tuning import CoreTuning
from jaxalign.msa.finish._decoding import decoded
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tips import Distinct
from jaxalign.phylo._tree_runs import Record, TreeRun, evenly_spread
from jaxalign.phylo._tree_summary import TreeSummary, summary_fields, trusted
from jaxalign.trees._branches import weights_on
from jaxalign.trees._histories import history_of

DECODED_DRAWS = 100


def summary_alignment(family: Screened, draws: Sequence[Alignment], tree: Tree) -> Alignment:
    """Of the whole family, from draws of its members."""
    members = family.members
    is_small_protein = members.alphabet == PROTEIN and len(members) <= CoreTuning().largest
    with jax.enable_x64(True):
        for_proteins = default_method(members.sequences, AlignmentOptions()) if is_small_protein else None
        return family.set_aside.restored(family.held or decoded(members, draws, tree, for_proteins))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TreeSamples(TreeSummary):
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

    alignments: list[Alignment] = dataclasses.field(repr=False)
    history_trees: list[Tree] = dataclasses.field(repr=False)
    models: list[AnyModel] = dataclasses.field(repr=False)
    _distinct: Distinct = dataclasses.field(repr=False)

    @functools.cached_property
    def alignment(self) -> Alignment:
        """The one that agrees best with the draws, and for a folded protein also with the evidence of its pairs.

        A residue's confidence is the share of the draws in which it is matched with the others of its column.
        """
        return summary_alignment(self._distinct.family, self._draws_to_decode(), self.tree)

    def _draws_to_decode(self) -> list[Alignment]:
        return list(map(self._distinct.of_everyone, evenly_spread(trusted(self._run, self._left_out), DECODED_DRAWS)))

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
        return evenly_spread(trusted(self._run, self._left_out), len(self))


def summarised(
    chain: Chain, run: TreeRun, rule: UntilAgreed, distinct: Distinct, count: int, held: Tree | None
) -> TreeSamples:
    records = evenly_spread(trusted(run, rule.left_out(run)), count)
    return TreeSamples(
        **summary_fields(chain._target, run, rule, distinct.tips, count, held),
        alignments=list(map(distinct.alignment_of, records)),
        history_trees=[record.tree for record in records],
        models=[chain._target.model_at(record.parameters) for record in records],
        _distinct=distinct,
    )
