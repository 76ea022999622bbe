"""The default for a family of any size: a well-spread core is aligned first, and the rest is placed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import log, progress
from jaxalign.data._alignment import Alignment, from_present, symbols_in
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._confidence import with_confidence
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import subtree
from jaxalign.data._tree import NO_PARENT, Tree, labelled
from jaxalign.msa import _odd_ones
from jaxalign.msa._columns import Columns, compacted, present_of
from jaxalign.msa._core import Core, Wishes, align_core, given_core, pair_model, plain_substitution, tree_model
from jaxalign.msa._evidence import Compared, PairEvidence
from jaxalign.msa._family import Family, family_from_rows
from jaxalign.msa._guide import guide_tree, with_attached
from jaxalign.msa._odd_ones import Oddity
from jaxalign.msa._placing import MOST_ANCHORS, UNPLACED, Placer
from jaxalign.msa._tidying import with_ends_attached, with_gaps_at_edges
from jaxalign.msa._words import Rows, Words

_LARGEST_CORE = 100
_RESIDUE_PAIRS = 1.2e7  # the core's rows squared, times their length
_OUTLIERS = 0.4  # the share of the core that is kept for rows which would be hard to place
_MOST_HUBS = 20
_MOST_HUBS_OF_DNA = 4  # whose pairs only lead the way for merging on the tree
_CELLS = 8e8  # for the core's comparisons, unless two hubs need more
_NEIGHBOURS = 4  # with which each row of the core is compared, beside the hubs
_FRAGMENT = 0.5  # of the usual length
_SHORTEST_IN_CORE = 30
_THRESHOLD = 0.3  # for a match, in a family that the tree's model describes
_MOST_SURVEYED = 1000


class _Distinct(NamedTuple):
    """The first row of each set of identical sequences, and which of those each row is."""

    rows: Rows
    of_row: Rows

    @classmethod
    def of(cls, sequences: Sequences, apart: int = 0) -> "_Distinct":
        """The first `apart` rows all count as distinct."""
        known: dict[bytes, int] = {}
        firsts = []
        for row, length in enumerate(sequences.lengths.tolist()):
            own = (
                sequences.alphabet._symbols[sequences.letters[row, :length]]
                if sequences.weights is None
                else sequences.weights[row, :length]
            )
            first = known.setdefault(np.asarray(own).tobytes(), row)
            firsts.append(row if row < apart else first)
        return cls(*np.unique(firsts, return_inverse=True))


def _usual_length(lengths: Int[np.ndarray, " rows"]) -> int:
    """Most of all the residues are in sequences that are at least this long."""
    ordered = np.sort(lengths)
    return int(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() * 0.4)])


class _Job:
    """Of distinct sequences."""

    def __init__(self, sequences: Sequences, max_cells: float, genetic_code: int, given: int = 0) -> None:
        self.substitution = plain_substitution(sequences, genetic_code)
        self.evidence = PairEvidence(pair_model(self.substitution), sequences, max_cells)
        self.words = Words(sequences)
        self.lengths = self.evidence.lengths
        self.odd: dict[int, Oddity] = {}
        self._usual_odds = np.inf
        self._note(np.flatnonzero(_odd_ones.are_reversed(sequences, given)), "reversed")
        self._note(np.flatnonzero(_odd_ones.are_unknown(self.evidence)), "unknown")

    def _note(self, rows: Rows, oddity: Oddity) -> None:
        self.odd = dict.fromkeys(rows.tolist(), oddity) | self.odd

    def _are_ordinary(self) -> Bool[np.ndarray, " rows"]:
        return (self.lengths > 0) & ~np.isin(np.arange(len(self.lengths)), list(self.odd))

    def _candidates(self) -> Rows:
        rows = np.flatnonzero(self._are_ordinary())
        if not len(rows):
            return np.array([self.lengths.argmax()])
        usual = _usual_length(self.lengths[rows])
        size = int(np.clip(np.sqrt(_RESIDUE_PAIRS / usual), 4, _LARGEST_CORE))
        # Where there is room, a fragment gains more from being in the core than the core loses.
        shortest = min(_FRAGMENT * usual, _SHORTEST_IN_CORE)
        if len(rows) > size:
            shortest = _FRAGMENT * np.median(self.lengths[rows])
        return self.words.spread(rows[self.lengths[rows] >= shortest], size, int(_OUTLIERS * size))

    def _compared(self, rows: Rows) -> tuple[PairEvidence, Compared]:
        evidence = self.evidence.of(rows)
        cells = len(rows) * evidence.cost(evidence.lengths, np.median(evidence.lengths)).mean()
        most = _MOST_HUBS if evidence.sequences.alphabet == PROTEIN else _MOST_HUBS_OF_DNA
        hubs = np.searchsorted(rows, self.words.spread(rows, int(np.clip(_CELLS / cells, 2, most))))
        shared = self.words.shared(rows, rows)
        wanted = np.zeros(shared.shape, bool)
        wanted[hubs] = True
        np.put_along_axis(
            wanted, np.argsort(-shared, 1, kind="stable")[:, : 1 + min(_NEIGHBOURS, len(hubs) // 2)], True, 1
        )
        first, second = np.nonzero(np.triu(wanted | wanted.T, 1))
        progress("comparing pairs")
        compared = evidence.compare(first, second, self.words.as_distances(shared[first, second]), again=True)
        return evidence, compared._replace(hubs=hubs)

    def core(self, wishes: Wishes, start: Columns | None) -> tuple[Rows, Core]:
        rows = self._candidates()
        if len(rows) > 2:
            is_rotated = _odd_ones.are_rotated(self.evidence.sequences, self.words, rows, rows)
            self._note(rows[is_rotated], "rotated")
            rows = rows if is_rotated.all() else rows[~is_rotated]
        if len(rows) == 1:
            alone = self.evidence.of(rows)
            model = tree_model(self.substitution)
            tree = Tree(np.array([NO_PARENT]), np.zeros(1), ("0",))
            return rows, Core(np.arange(len(alone.owners)), np.ones(len(alone.owners)), tree, model, None, 1.0)
        evidence, compared = self._compared(rows)
        best = compared.best_log_odds(len(rows))
        self._usual_odds = float(np.median(best))
        if (is_unrelated := _odd_ones.are_unrelated(best, evidence.lengths, self._usual_odds)).any():
            self._note(rows[is_unrelated], "unrelated")
            rows = rows[~is_unrelated]
            evidence, compared = self._compared(rows)
        elif _odd_ones.are_unrelated(best, evidence.lengths, np.inf).all():
            log.warning("no two of the sequences look related, so their alignment means little")
        own_start = None if start is None else compacted(start[self.evidence.residues_of(rows)])
        return rows, align_core(
            self.substitution,
            evidence,
            compared,
            wishes._replace(tree=wishes.tree and subtree(wishes.tree, rows), start=own_start),
        )

    def placer(self, rows: Rows, columns: Columns, confidence: np.ndarray | float, anchors: Rows, core: Core) -> Placer:
        """With all the other rows placed: whole ones first, then fragments from the longest, then the odd ones."""
        residues = self.evidence.residues_of(rows)
        all_columns = np.full(len(self.evidence.owners), UNPLACED)
        all_confidence = np.zeros(len(all_columns))
        all_columns[residues] = columns
        all_confidence[residues] = confidence
        is_pending = (self.lengths > 0) & ~np.isin(np.arange(len(self.lengths)), rows)
        evidence = self.evidence.under(core.placing_model) if core.placing_model and is_pending.any() else self.evidence
        placer = Placer(
            evidence,
            self.words,
            all_columns,
            all_confidence,
            anchors,
            _THRESHOLD * (1 - core.evidence_share),
        )

        ordinary = np.random.default_rng(0).permutation(np.flatnonzero(is_pending & self._are_ordinary()))
        odd = np.flatnonzero(is_pending & ~self._are_ordinary())
        whole = _FRAGMENT * np.median(self.lengths[anchors])
        placer.place(ordinary[np.argsort(-np.minimum(self.lengths[ordinary], whole), kind="stable")])
        placer.place(odd, as_anchors=False)

        is_unrelated = _odd_ones.are_unrelated(
            placer.found.log_odds[ordinary], self.lengths[ordinary], self._usual_odds
        )
        unsupported = np.bincount(self.evidence.owners, all_confidence == 0, len(self.lengths)) / np.maximum(
            self.lengths, 1
        )
        suspects = ordinary[unsupported[ordinary] > 0.15][:_MOST_SURVEYED]
        if len(suspects) and len(anchors) > 1:
            self._note(
                suspects[_odd_ones.are_rotated(self.evidence.sequences, self.words, suspects, anchors)], "rotated"
            )
        self._note(ordinary[is_unrelated], "unrelated")
        return placer

    def attachments(self, in_tree: Rows, placer: Placer, given: int = 0) -> list[tuple[int, int, float]]:
        """Each other row, the row beside which it belongs, and their distance. The first `given` were not placed."""
        rows = np.setdiff1d(np.arange(len(self.lengths)), in_tree)
        nearest, distances, _ = placer.found
        for some in np.array_split(rows[rows < given], given // 2000 + 1):
            shared = self.words.shared(some, in_tree)
            nearest[some] = in_tree[shared.argmax(1)]
            distances[some] = self.words.as_distances(shared.max(1))
        nearest[self.lengths == 0] = in_tree[0]
        return list(zip(rows.tolist(), nearest[rows].tolist(), distances[rows].tolist()))


def _finished(
    sequences: Sequences,
    names: Sequence[str],
    distinct: _Distinct,
    job: _Job,
    columns: Columns,
    confidence: Float[np.ndarray, " residues"],
    tree: Tree,
    core: Core,
) -> Family:
    odd = {row: job.odd[own] for row, own in enumerate(distinct.of_row.tolist()) if own in job.odd}
    _odd_ones.warn_of(odd, names)
    residues = job.evidence.residues_of(distinct.of_row)
    is_alone = np.bincount(columns)[columns] == 1
    has_copies = (np.bincount(distinct.of_row) > 1)[job.evidence.owners]
    confidence = np.where(is_alone & ~np.isnan(confidence), 1, confidence)
    if has_copies.any():
        # A residue's copies are its homologues for certain.
        copies = (np.bincount(distinct.of_row) - 1)[job.evidence.owners]
        others = np.bincount(columns[residues])[columns] - 1
        confidence += (1 - confidence) * copies / np.maximum(others, 1)
    width = sequences.alphabet._width
    alignment = from_present(
        sequences.strings(), present_of(columns[residues], job.lengths[distinct.of_row]), names, width=width
    )
    alignment = with_confidence(alignment, confidence[residues].repeat(width), odd)
    return family_from_rows(
        core.model, alignment, labelled(tree), core.fit, {names[row]: kind for row, kind in odd.items()}
    )


def _whole_tree(
    names: Sequence[str], distinct: _Distinct, in_tree: Rows, tree: Tree, attached: list[tuple[int, int, float]]
) -> Tree:
    rows = distinct.rows.tolist()
    copies = [(row, rows[own], 0.0) for row, own in enumerate(distinct.of_row.tolist()) if rows[own] != row]
    return with_attached(tree, distinct.rows[in_tree], [(rows[a], rows[b], d) for a, b, d in attached] + copies, names)


def align_any_size(
    sequences: Sequences,
    names: Sequence[str],
    wishes: Wishes,
    start: Alignment | None,
    max_cells: float,
    genetic_code: int,
) -> Family:
    """The tree of `wishes` is for all the sequences."""
    distinct = _Distinct.of(sequences)
    job = _Job(sequences[distinct.rows], max_cells, genetic_code)
    first = None if start is None else np.nonzero(start.present[distinct.rows, :: sequences.alphabet._width])[1]
    rows, core = job.core(wishes._replace(tree=wishes.tree and subtree(wishes.tree, distinct.rows)), first)
    placer = job.placer(rows, core.columns, core.confidence, rows, core)
    columns = with_ends_attached(placer.columns, job.evidence.symbols, job.lengths)
    columns = with_gaps_at_edges(columns, job.evidence.symbols, job.lengths)
    tree = wishes.tree
    if tree is None:
        tree = _whole_tree(names, distinct, rows, core.tree, job.attachments(rows, placer))
    elif np.isnan(tree.lengths[:-1]).any():
        tree = guide_tree(job.evidence.table, job.evidence.as_rows(columns)[distinct.of_row], tree)[0]
    return _finished(sequences, names, distinct, job, columns, placer.confidence, tree, core)


def add_to(
    alignment: Alignment, sequences: Sequences, names: Sequence[str], max_cells: float, genetic_code: int = 1
) -> Family:
    """`sequences` and `names` begin with the alignment's own."""
    given = len(alignment.rows)
    distinct = _Distinct.of(sequences, given)
    job = _Job(sequences[distinct.rows], max_cells, genetic_code, given)
    job.odd = {row: oddity for row, oddity in job.odd.items() if row >= given}
    symbols = symbols_in(alignment, sequences.alphabet)
    filled = np.flatnonzero(job.lengths[:given])
    in_tree = job.words.spread(filled, _LARGEST_CORE)
    core = given_core(job.substitution, job.evidence.table, symbols[in_tree])
    anchors = np.union1d(in_tree, filled[:: len(filled) // MOST_ANCHORS + 1])
    placer = job.placer(np.arange(given), np.nonzero(symbols >= 0)[1], np.nan, anchors, core)
    tree = _whole_tree(names, distinct, in_tree, core.tree, job.attachments(in_tree, placer, given))
    columns = with_ends_attached(placer.columns, job.evidence.symbols, job.lengths, given)
    return _finished(sequences, names, distinct, job, columns, placer.confidence, tree, core)
