"""The one screening that a family gets before a tree, a rate or an ancestor is estimated from it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import cast

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log, warn_unused
from jaxalign.data._alignment import Alignment, from_present, without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet, without_closing_stop
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family, is_alignment
from jaxalign.data._findings import Cause, Findings, Stretch
from jaxalign.data._rooting import members_called, rooted_on
from jaxalign.data._sequences import Sequences, encode
from jaxalign.data._set_aside import Role, SetAside
from jaxalign.data._tips import as_guide, matched, names_for, subtree
from jaxalign.data._tree import Tree
from jaxalign.estimation.trees._missing import rows_with_data
from jaxalign.models._model import AnyModel, Model
from jaxalign.models._on_trees import has_artefacts, may_lack_ends
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._gy94 import code_of
from jaxalign.models.substitution._whole_codons import is_of_codons
from jaxalign.msa._members import Members
from jaxalign.msa._on_tree import completed
from jaxalign.msa.genes._reading import translated
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import is_complete
from jaxalign.msa.screen._artefacts import find_artefacts
from jaxalign.msa.screen._clades import Clades
from jaxalign.msa.screen._distant import is_distant_kin
from jaxalign.msa.screen._first_alignment import first_alignment, first_family, with_groups_joined
from jaxalign.msa.screen._joined_tree import joined_tree
from jaxalign.msa.screen._outliers import SHORTEST_JUDGED
from jaxalign.msa.screen._ragged import warn_if_ragged
from jaxalign.msa.screen._strands import on_one_strand
from jaxalign.msa.screen._tree_units import in_substitutions
from jaxalign.trees._observation import Missing, missing_under

_MOST_LOOKED_AT_AGAIN = 20  # members that seem unrelated
_OF_TRANSLATIONS = Model(RS07(0.03, 0.7), LG())  # under which genes are screened


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScreenOptions:
    """
    Attributes:
        outgroup: names, each of which may be several with commas between. They are never taken for unrelated.
        keeps_empty: whether an empty sequence takes part, as one that has lost all its residues.
        keeps_letters: whether every sequence stays as it is, as it must in a run that began without a screening.
        is_rough: whether a rough first alignment will do.
        coding: whether the sequences are genes, for a model of codons or of proteins. By default only for the former.
    """

    adjust_direction: bool = True
    keep_unrelated: bool = False
    outgroup: Sequence[str] = ()
    keeps_empty: bool = False
    keeps_letters: bool = False
    is_rough: bool = True
    coding: bool | None = None
    genetic_code: int | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Screened:
    """A family as the analysis sees it.

    Attributes:
        members: those that take part, on one strand and without the residues that are set aside.
        held: their alignment, if it was given.
        tree: the given one: binary, rooted and in substitutions, with the members as its first nodes.
        outgroup: the names of its members.
        missing: how the members were observed.
        set_aside: puts the rest back into an alignment of the members.
        start: an alignment of the members, if the screening has made one or was given one.
    """

    model: AnyModel
    options: ScreenOptions
    members: Members
    held: Alignment | None
    tree: Tree | None
    outgroup: tuple[str, ...]
    missing: Missing
    set_aside: SetAside
    findings: Findings
    start: Alignment | None

    @functools.cached_property
    def alignment(self) -> Alignment:
        """The one that is held, or else a first one."""
        return self.held or self.start or first_alignment(self.model, self.members, self.tree, self.options.is_rough)

    @property
    def symbols(self) -> np.ndarray:
        """Of that alignment, with -1 for a gap."""
        return self.members.symbol_rows(self.members.columns_in(self.alignment))

    @functools.cached_property
    def complete_tree(self) -> tuple[Tree, bool]:
        """The given tree with all its lengths, or else a guide tree; and whether any length is a guess."""
        if is_complete(self.tree) or not has_artefacts(self.model):
            tree, is_guessed = completed(self.model, self.alignment, self.tree)
        else:
            tree, is_guessed = joined_tree(self.model, self.symbols, self.members.names, self.tree), True
        if self.outgroup and not self.tree:
            tree = rooted_on(tree, self.outgroup)
        # The trees of genes count changes for each base, for each codon or for each amino acid.
        return matched(tree, self.members.names), is_guessed or bool(self.options.coding)

    def in_codons(self, model: AnyModel) -> "Screened":
        """From genes that were screened as their translations."""
        texts, names = self.set_aside.kept_codons(), self.members.names
        alignment = from_present(texts, self.alignment.present, names, width=3)
        members = Members(encode(texts, model.alphabet), names)
        return dataclasses.replace(self, model=model, members=members, held=self.held and alignment, start=alignment)


def members_of(
    data: SequencesLike | AlignmentLike, alphabet: Alphabet, coding: bool | None = None
) -> tuple[Members, Alignment | None]:
    """With the alignment that is to be held, if the data are one. Genes are read as bases, and keep all columns."""
    are_genes = _are_genes(data, alphabet, coding)
    if is_alignment(data):
        alignment = as_alignment(data) if are_genes else without_empty_columns(as_alignment(data))
        return Members(*as_family(alignment.sequences, alignment.names, DNA if are_genes else alphabet)), alignment
    return Members(*as_family(cast(SequencesLike, data), None, DNA if are_genes else alphabet)), None


def _are_genes(data: SequencesLike | AlignmentLike, alphabet: Alphabet, coding: bool | None) -> bool:
    return bool(coding) or (is_of_codons(alphabet) and not isinstance(data, Sequences))


class _Screening:
    """A family on its way through the stages."""

    def __init__(self, whole: Members, held: Alignment | None, model: AnyModel, options: ScreenOptions) -> None:
        self.whole, self.model, self.options = whole, model, options
        self.aside = SetAside.nothing(whole.names, whole.sequences.strings(), held)
        self.turned: tuple[str, ...] = ()
        self.left_out: dict[str, Cause] = {}
        self.stretches: list[Stretch] = []

    def members(self) -> Members:
        if self.whole.sequences.weights is not None:  # Soft sequences are only ever left out whole.
            return self.whole.subset(np.array(self.aside.rows))
        return Members(encode(self.aside.kept_texts(), self.whole.alphabet), self.aside.kept_names)

    def held(self) -> Alignment | None:
        return self.aside.held and self.aside.kept_part(self.aside.held)

    def _leave_out(self, causes: dict[str, Cause]) -> bool:
        """Unless that would leave no tree. Returns whether any member has gone."""
        if not causes or len(self.aside.rows) - len(causes) < 2:
            return False
        self.left_out |= causes
        self.aside = self.aside.without(list(causes))
        return True

    def turn(self) -> None:
        if self.options.adjust_direction and not self.aside.held and not self.aside.frames:
            sequences, self.turned = on_one_strand(self.whole.sequences, self.whole.names)
            self.aside = dataclasses.replace(self.aside, texts=tuple(sequences.strings()))

    def set_closing_stops_aside(self) -> None:
        if self.whole.alphabet == PROTEIN:
            is_stop = [np.arange(len(text)) >= len(without_closing_stop(text)) for text in self.aside.texts]
            self.aside = self.aside.with_roles(Role.STOP * np.concatenate(is_stop))

    def leave_out_the_empty(self) -> None:
        members = self.members()
        filled = {members.names[row] for row in rows_with_data(members.names, members.lengths)}
        self._leave_out({name: "empty" for name in members.names if name not in filled})

    def leave_out_the_unknown(self) -> None:
        members = self.members()
        self._leave_out({members.names[row]: "unknown" for row in np.flatnonzero(members.are_unknown)})

    def tree_of_members(self, tree: Tree | None) -> Tree | None:
        if tree is None or len(tree.tips) == len(self.aside.rows):
            return tree
        return subtree(tree, np.array([tree.names.index(name) for name in self.aside.kept_names]))

    def leave_out_the_odd(self, tree: Tree | None, outgroup: Sequence[str]) -> Alignment | None:
        """Pairs must be compared to tell, and that gives an alignment too. It is returned if it is still of use."""
        members, options = self.members(), self.options
        if options.keep_unrelated or len(members) < 3 or members.lengths.max() < SHORTEST_JUDGED:
            return None
        is_rough = options.is_rough or self.aside.held is not None
        family = first_family(self.model, members, self.tree_of_members(tree), is_rough)
        odd = {
            name: cast(Cause, kind)
            for name, kind in family.odd.items()
            if (options.adjust_direction if kind == "reversed" else name not in outgroup)
        }
        if 2 * [*odd.values()].count("unrelated") >= len(members):  # Then there is no family that they stand out from.
            odd = {name: cause for name, cause in odd.items() if cause != "unrelated"}
        if doubted := [name for name, cause in odd.items() if cause == "unrelated"][:_MOST_LOOKED_AT_AGAIN]:
            usual = [row for row, name in enumerate(members.names) if name not in family.odd]
            symbols = members.symbol_rows(members.columns_in(family.alignment))
            if kin := [name for name in doubted if is_distant_kin(members, symbols, members.names.index(name), usual)]:
                log.info("distantly related after all, by a closer look, and so kept: %s", listed(kin))
            odd = {name: cause for name, cause in odd.items() if name not in kin}
        if self._leave_out(odd) or self.aside.held:
            return None
        return with_groups_joined(self.model, members, family.alignment)

    def set_artefacts_aside(self, alignment: Alignment, tree: Tree | None) -> tuple[Alignment, Missing]:
        """Returns the alignment of what is left, and how that was observed."""
        members = self.members()
        clades = Clades(DistanceTable(self.model), members.symbol_rows(members.columns_in(alignment)), tree)
        found = find_artefacts(members, alignment.present, clades, is_held=self.aside.held is not None)
        lengths = dict(zip(members.names, members.lengths.tolist()))
        self.stretches = [
            own.on_the_other_strand(lengths[own.sequence]) if own.sequence in self.turned else own
            for own in found.stretches
        ]
        if self.aside.frames:
            self.stretches = [own.in_bases() for own in self.stretches]
        self.aside = self.aside.with_roles(found.roles)
        of_members = SetAside.nothing(members.names, alignment.sequences).with_roles(found.roles)
        return of_members.kept_part(alignment), found.missing


def screened(
    data: SequencesLike | AlignmentLike,
    model: AnyModel,
    tree: TreeLike | None,
    options: ScreenOptions,
    start: AlignmentLike | None = None,
) -> Screened:
    """Turns strands, leaves out what does not belong, roots and scales the tree, and finds the tips' artefacts.

    Args:
        model: its alphabet and its ends count. Artefacts are looked for only under `ends="observed"`.
        start: an alignment of the sequences as they are given, to take the place of a first one.
    """
    whole, held = members_of(data, model.alphabet, options.coding)
    if tree is not None:
        whole = Members(whole.sequences, names_for(whole.names, tree))
    if not _are_genes(data, model.alphabet, options.coding):
        return _through_the_stages(_Screening(whole, held, model, options), tree, start)

    warn_unused(["start"] * (start is not None), "for genes, which start from the alignment of their translations")
    code = options.genetic_code or code_of(model)
    genes = translated(whole, held, code, adjust_direction=options.adjust_direction)
    is_translated = model.alphabet == PROTEIN
    of_proteins = model if is_translated else _OF_TRANSLATIONS._with_ends(getattr(model, "ends", "native"))
    family = _Screening(
        *members_of(genes.proteins, PROTEIN), of_proteins, dataclasses.replace(options, genetic_code=code)
    )
    family.turned, family.aside = genes.turned, dataclasses.replace(family.aside, frames=genes.frames)
    found = _through_the_stages(family, tree, None)
    return found if is_translated else found.in_codons(model)


def _through_the_stages(family: _Screening, tree: TreeLike | None, start: AlignmentLike | None) -> Screened:
    whole, model, options = family.whole, family.model, family.options
    outgroup = members_called(options.outgroup, whole.names)
    is_plain = whole.alphabet in (DNA, PROTEIN) and whole.sequences.weights is None and not options.keeps_letters

    if is_plain:
        family.turn()
        family.set_closing_stops_aside()
    if not options.keeps_empty:
        family.leave_out_the_empty()
    if is_plain:
        family.leave_out_the_unknown()
    given = None if tree is None else _rooted_and_scaled(tree, family, outgroup)
    aligned = family.leave_out_the_odd(given, outgroup) if is_plain else None
    given = family.tree_of_members(given)
    if start is not None and not family.turned:
        aligned = _kept_part_of_start(as_alignment(start), family.aside, model)

    if is_plain and has_artefacts(model):
        aligned = family.held() or aligned or first_alignment(model, family.members(), given, options.is_rough)
        aligned, missing = family.set_artefacts_aside(aligned, given)
    else:
        missing = missing_under(model, family.members().lengths)
    code = options.genetic_code if family.aside.frames else None
    findings = Findings(family.turned, family.left_out, family.stretches, code)
    findings.note()
    outgroup = tuple(name for name in outgroup if name not in family.left_out)
    return Screened(
        model, options, family.members(), family.held(), given, outgroup, missing, family.aside, findings, aligned
    )


def _rooted_and_scaled(tree: TreeLike, family: _Screening, outgroup: Sequence[str]) -> Tree:
    members = family.members()
    present = [name for name in outgroup if name in members.names]
    own = as_guide(rooted_on(tree, present, members.names) if present else tree, members.names)
    if family.aside.frames:
        return in_substitutions(own, encode(family.aside.kept_codons(), DNA), 3)
    letters = encode(members.sequences.strings(), DNA) if is_of_codons(members.alphabet) else members.sequences
    return in_substitutions(own, letters, members.alphabet._width)


def _kept_part_of_start(start: Alignment, aside: SetAside, model: AnyModel) -> Alignment:
    """A history keeps its ancestors only if nothing is to be set aside."""
    if aside.is_empty and not has_artefacts(model):
        return start
    if len(start.rows) > len(aside.names):
        start = Alignment(row for name, row in zip(start.names, start.rows) if name in aside.names)
    if tuple(start.sequences) != aside.texts:
        raise InputError("`start` must be an alignment of these sequences, in their order")
    return aside.kept_part(start)


def warn_of_closed_ends(family: Screened) -> None:
    """For a user who has named ends that take a missing one for a deletion."""
    if not may_lack_ends(family.model):
        warn_if_ragged(family.alignment)
