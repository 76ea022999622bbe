"""The verb that draws a tree, for one family or for several genes."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeGuard, cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import guess_alphabet, without_gaps
from jaxalign.data._conversion import AlignmentLike, Records, SequencesLike, as_alignment, is_alignment
from jaxalign.data._sequences import Text, texts_of
from jaxalign.mcmc._target import LengthPrior
from jaxalign.models._coordinates import check_names
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import check_samplable
from jaxalign.models._parameters import named_parameters
from jaxalign.msa.screen._screening import ScreenOptions
from jaxalign.phylo._draw_trees import MAX_RESIDUES, TreeOptions, draw_trees, screened_over_trees
from jaxalign.phylo._stopping import Limits
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo.joint._sampling import draw_joint_trees, matched_genes
from jaxalign.phylo.joint._summary import Gene, JointSamples

Family = Mapping[str, Text] | Records | AlignmentLike


def _are_several(sequences: object) -> TypeGuard[Sequence[Family]]:
    if not isinstance(sequences, list | tuple) or isinstance(sequences, Records) or not sequences:
        return False
    return all(isinstance(own, Mapping | Records) or is_alignment(own) for own in sequences)


def _as_read(family: Family) -> Alignment | Records:
    if isinstance(family, Mapping):
        texts = tuple(map(without_gaps, texts_of(family.values())))
        return Records(tuple(family), texts, guess_alphabet(texts))
    return family if isinstance(family, Records) else as_alignment(family)


def _of_genes(
    seed: tuple[int, ...], model: AnyModel | Sequence[AnyModel], families: Sequence[Family], options: TreeOptions
) -> JointSamples:
    models = list(model) if isinstance(model, Sequence) else [model] * len(families)
    if len(models) != len(families):
        raise InputError(f"`model` must be one model, or a list of {len(families)}: one for each gene")
    for own in models:
        check_samplable(own)
    fixed = [options.fixed] if isinstance(options.fixed, str) else options.fixed
    named = {*(fixed or ()), *(options.tied or ()), *(options.priors or ())}
    check_names(models[0], named.difference(*map(named_parameters, models)))

    genes = []
    read = matched_genes({f"gene {k}": _as_read(own) for k, own in enumerate(families, 1)}, options)
    for (name, (data, asked)), own in zip(read.items(), models):
        try:
            family = screened_over_trees(data, own, asked, is_alone=False)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        known = named_parameters(own)
        tied = options.tied and {follower: leader for follower, leader in options.tied.items() if follower in known}
        genes.append(Gene(name, family, own, fixed and [held for held in fixed if held in known], tied))
    found = draw_joint_trees(seed, genes, options)
    for note in found.conflicts:
        log.warning("%s", note)
    return found


def sample_trees(
    key: PRNGKeyArray,
    model: AnyModel | Sequence[AnyModel],
    sequences: SequencesLike | AlignmentLike | Sequence[Family],
    count: int = 100,
    *,
    chains: int | None = None,
    fixed: Collection[str] | None = None,
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    length_prior: LengthPrior | None = None,
    outgroup: str | Sequence[str] = (),
    min_sweeps: int | None = None,
    max_sweeps: int | None = None,
    max_seconds: float | None = None,
    max_residues: float = MAX_RESIDUES,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> TreeSamples | JointSamples:
    """Draw a family's tree, branch lengths, parameters and history together. Runs on the host.

    The family is screened as the commands screen it. Then several chains start from different trees, and run until
    they agree.

    Args:
        key: the same key gives the same result, unless a limit on its time ends the run.
        model: as for `Chain`. `jaxalign tree` uses `RS07` with `GammaRates` and `ends="observed"`, under which
            a long stretch that one tip lacks or carries is no indel. For several genes it may be a list, with one for
            each. Genes that are given the same model share its parameters.
        sequences: a dict by name, records, or what `io.read_sequences` gives. An `Alignment` is held as it is.
            A list of dicts, of `Records` or of alignments holds several genes. They share one tree, and each has its
            own history and rate. Their rows are matched by name, and a species that a gene lacks is missing data.
        count: how many draws to return. The supports rest on every sweep after the burn-in.
        chains: by default four, of which two start from random trees.
        fixed, tied, priors, length_prior: as for `Chain`.
        outgroup: the names of the tips that the summary tree sets apart at its root. Without any, it is rooted at its
            midpoint.
        min_sweeps, max_sweeps: of each chain. By default at least 200, and as many as it takes.
        max_seconds: after which the run ends. Without this or `max_sweeps`, that is an hour.
        max_residues: the most in all the distinct sequences of a family. Several genes may have ten times as many.
        adjust_direction: turn the members that are on the other strand.
        keep_unrelated: keep the members that look unrelated or rotated. Otherwise they get no tip, with a warning.

    Returns:
        `TreeSamples`, or for several genes `JointSamples`.

    Raises:
        InputError: if the model cannot go on a tree, the family is too large, or a name in one gene looks misspelt.
    """
    options = TreeOptions(
        count=count,
        chains=chains,
        fixed=fixed,
        tied=tied,
        priors=priors,
        length_prior=length_prior,
        screening=ScreenOptions(
            adjust_direction=adjust_direction,
            keep_unrelated=keep_unrelated,
            outgroup=[outgroup] if isinstance(outgroup, str) else outgroup,
            keeps_empty=True,
        ),
        limits=Limits(min_sweeps=min_sweeps, max_sweeps=max_sweeps, max_seconds=max_seconds),
        max_residues=max_residues,
    )
    seed = tuple(np.asarray(jax.random.key_data(key)).ravel().tolist())
    found: TreeSamples | JointSamples
    if _are_several(sequences):
        found = _of_genes(seed, model, sequences, options)
    else:
        own, data = cast(tuple[AnyModel, SequencesLike], (model, sequences))
        check_samplable(own)
        found = draw_trees(seed, own, screened_over_trees(data, own, options), options)
    for note in found.notes:
        log.warning("%s", note)
    return found
