"""Draws of a screened family's alignment, on a given tree."""

import dataclasses
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.mcmc._sampler import MAX_RESIDUES, check_size
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable
from jaxalign.msa.screen._screening import Screened, ScreenOptions, members_of, screened
from jaxalign.phylo._sampling import BURN_IN, THIN, Samples, Schedule, run_chains
from jaxalign.trees._branches import ROOT_LENGTH


def of_the_whole_family(samples: Samples, family: Screened) -> Samples:
    alignments = list(map(family.set_aside.restored, samples))
    return dataclasses.replace(samples, alignments=alignments, _set_aside=family.set_aside)


def sample_alignments(
    key: PRNGKeyArray,
    model: AnyModel,
    sequences: SequencesLike,
    tree: TreeLike,
    count: int,
    *,
    start: AlignmentLike | None = None,
    chains: int | None = None,
    thin: int = THIN,
    burn_in: int = BURN_IN,
    root_length: float = ROOT_LENGTH,
    max_residues: float = MAX_RESIDUES,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> Samples:
    """Draw alignments from their posterior on a tree, by Markov chain Monte Carlo. Runs on the host.

    Args:
        key: the same key gives the same draws.
        model: with a finite indel model. Its parameters are held.
        sequences: a dict by name, records, or what `io.read_sequences` gives. Those without names belong to the
            tree's tips in their order.
        tree: with the length of every branch. `msa.align_by_default(sequences).tree` is a guide tree.
        count: how many alignments to return.
        start: an alignment to start from, such as the default one. Without it, the chains start from that of the
            screening; or if it has made none, each draws its own from the tips to the root.
        chains: by default two.
        thin: the sweeps between two draws. It is raised so that each chain makes 100, to judge its mixing.
        burn_in: the sweeps before the first that counts.
        root_length: as for `log_likelihood`.
        max_residues: the most in all. One sequence may have a twentieth of that.
        adjust_direction, keep_unrelated: as for `sample_trees`, which screens a family in the same way.

    Returns:
        `Samples`, a list of `count` alignments whose rows are in the order of `sequences`.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    check_samplable(model)
    schedule = Schedule(count=count, chains=chains, thin=thin, burn_in=burn_in)
    if tree is None:
        raise InputError("this needs a tree; msa.align_by_default(sequences).tree is a guide tree")
    check_size(members_of(sequences, model.alphabet)[0].sequences, max_residues)
    screening = ScreenOptions(adjust_direction=adjust_direction, keep_unrelated=keep_unrelated, keeps_empty=True)
    family = screened(sequences, model, tree, screening, start)
    own_tree = as_tree(labelled(cast(Tree, family.tree)))
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    found = run_chains(
        seed,
        model,
        family.members.sequences,
        family.missing,
        own_tree,
        schedule,
        start=family.start,
        root_length=root_length,
    )
    for note in found.notes:
        log.warning("%s", note)
    return of_the_whole_family(found, family)
