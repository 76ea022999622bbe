"""The alignment from which a family's chains start."""

import jax
import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._arrays import groups_of
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import may_lack_ends
from jaxalign.msa._align import align_by_default
from jaxalign.msa._family import Family
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._methods import default_method, method_of_model
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._pipeline import align_family
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.msa.guide._trees import guide_tree

_ONE_ROUND = AlignmentOptions(rounds=1, reports_estimates=False, adjust_direction=False)


def _aligned_once(members: Members, method: Method, tree: Tree | None = None) -> Family:
    with jax.enable_x64(True):
        return align_family(members.sequences, members.names, method, tree)


def _under_the_model(model: AnyModel, members: Members, tree: Tree | None = None) -> Family:
    of_branches = model._with_ends("native") if may_lack_ends(model) else model
    return _aligned_once(members, method_of_model(of_branches, members.sequences, _ONE_ROUND), tree)


def first_family(model: AnyModel, members: Members, tree: Tree | None, is_rough: bool) -> Family:
    """By the default aligner, if it knows the alphabet. A rough one takes one round; the chains soon forget it."""
    if members.alphabet not in (DNA, PROTEIN):
        return _under_the_model(model, members)
    if is_rough:
        return _aligned_once(members, default_method(members.sequences, _ONE_ROUND))
    return align_by_default(members.sequences, members.names, tree, adjust_direction=False)


def with_groups_joined(model: AnyModel, members: Members, alignment: Alignment) -> Alignment:
    """The default lays groups side by side if it cannot tell that they are related. A chain would never join them.

    The default's alignment still tells the groups apart, as the tree along which the model then merges them must.
    """
    present = alignment.present[members.lengths > 0].astype(np.float32)
    if not groups_of(present @ present.T > 0).any():
        return alignment
    log.info("those groups are aligned to each other after all, as a tree takes them to be related")
    _, distances = guide_tree(DistanceTable(model), members.symbol_rows(members.columns_in(alignment)))
    tree = matched(neighbour_joining(distances, members.names), members.names)
    return _under_the_model(model, members, tree).alignment


def first_alignment(model: AnyModel, members: Members, tree: Tree | None, is_rough: bool) -> Alignment:
    return with_groups_joined(model, members, first_family(model, members, tree, is_rough).alignment)
