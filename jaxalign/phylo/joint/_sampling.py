"""Running the chains on several genes."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import Data, as_family
from jaxalign.data._rooting import members_called
from jaxalign.data._tree import Tree
from jaxalign.estimation.trees._search import searched_tree
from jaxalign.mcmc._chain import Chain
from jaxalign.mcmc._joint import JointSampler
from jaxalign.mcmc._sampler import Walker
from jaxalign.models._on_trees import parts_of
from jaxalign.models._parameters import named_parameters
from jaxalign.msa._members import Members
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.screen._joined_tree import overlap_enough
from jaxalign.phylo._draw_trees import TreeOptions, chain_for, first_tree, settings_of, with_movable_lengths
from jaxalign.phylo._driver import Save, advance, digest_of, refuse_the_checkpoint
from jaxalign.phylo._stopping import UntilAgreed
from jaxalign.phylo._tips import Tips
from jaxalign.phylo._tree_runs import Agreement, TreeRun, chains_for
from jaxalign.phylo.joint._matching import species_of_rows
from jaxalign.phylo.joint._summary import Gene, JointSamples, summarised
from jaxalign.trees._observation import KNOWN_MISSING
from jaxalign.trees._tip_paths import path_lengths

_TIMES_ONE_FAMILY = 10  # All the genes together may have this many times the residues of one.
_RATES_AT_FIRST = (0.05, 20)  # the least and the most, relative to the tree of the joined alignments
_FAR_BELOW = 5.0  # nats
_SWEEPS_BETWEEN_HISTORIES = 10
_SWEEPS_UNTIL_FEWER = 500


def matched_genes(genes: Mapping[str, Data], options: TreeOptions) -> dict[str, tuple[Data, TreeOptions]]:
    """Each with its species as the names of its rows, and with its part of the outgroup. Any refusal is quick."""
    residues = sum(len(text) for data in genes.values() for text in data.sequences)
    if residues > (limit := _TIMES_ONE_FAMILY * options.max_residues):
        raise InputError(
            f"the genes have {residues:,} residues, but their limit is {limit:,.0f}; use fewer genes, or align them and"
            " give those to IQ-TREE, or raise `max_residues` and wait"
        )
    if len({isinstance(data, Alignment) for data in genes.values()}) > 1:
        raise InputError("some of the genes are aligned and some are not; give them all in one form")
    species = species_of_rows({name: data.names for name, data in genes.items()})
    outgroup = members_called(options.screening.outgroup, [*dict.fromkeys(s for own in species.values() for s in own)])
    found: dict[str, tuple[Data, TreeOptions]] = {}
    for name, data in genes.items():
        names = tuple(species[name])
        part = [own for own in outgroup if own in names]
        screening = dataclasses.replace(options.screening, outgroup=part * (len(part) < len(names)), keeps_empty=False)
        renamed = Alignment(data.rows, names) if isinstance(data, Alignment) else data._replace(names=names)
        found[name] = renamed, dataclasses.replace(options, screening=screening)
    return found


class _UntilTheGenesAgree(UntilAgreed):
    def left_out(self, run: TreeRun) -> list[int]:
        """None. All began on a good tree, and a chain's posterior is low for as long as some gene's history is."""
        return []

    def keeps_history(self, sweep: int) -> bool:
        """The histories of many genes are large, so few are kept: half as many whenever the run has doubled."""
        between = _SWEEPS_BETWEEN_HISTORIES << (sweep // _SWEEPS_UNTIL_FEWER).bit_length()
        return sweep < _SWEEPS_BETWEEN_HISTORIES or sweep % between == 0


def _members_of(alignment: Alignment, gene: Gene) -> Members:
    return Members(*as_family(alignment.sequences, alignment.names, gene.model.alphabet))


def _chain_of(gene: Gene, species: Sequence[str], options: TreeOptions) -> Chain:
    """A species that lacks the gene has an empty sequence, in whose place anything may be missing."""
    family, names = gene.family, named_parameters(gene.model)
    missing = np.zeros((len(species), family.missing.shape[1]), np.float32)
    missing[:, 0] = KNOWN_MISSING
    missing[[species.index(name) for name in family.members.names]] = family.missing
    priors = {name: prior for name, prior in (options.priors or {}).items() if name in names}
    options = dataclasses.replace(options, fixed=gene.fixed, tied=gene.tied, priors=priors)
    members = _members_of(gene.alignment_of_all(species), gene)
    return chain_for(gene.model, members, missing, options, is_aligned=family.held is not None)


def _rate_on(tree: Tree, gene: Gene, table: DistanceTable) -> float:
    """Roughly, from the distances of its pairs."""
    symbols, rows = gene.family.symbols, [tree.names.index(name) for name in gene.family.members.names]
    is_known = overlap_enough(gene.model.alphabet, symbols)
    own, on_the_tree = (
        matrix[is_known].sum() for matrix in (table.of_rows(symbols), path_lengths(tree)[rows][:, rows])
    )
    return float(np.clip(own / max(on_the_tree, 1e-9), *_RATES_AT_FIRST))


def _first_trees(seeds: list[tuple[int, ...]], species: Sequence[str], genes: list[Gene]) -> list[Tree]:
    """Each chain climbs from a tree of its own, on the joined first alignments of genes that share a model.

    A chain that began at once would fit its histories to a poor tree, and so many histories would hold it there. For
    the same reason, one whose climb has ended far below another's takes that one's tree.
    """
    joined = Alignment(map("".join, zip(*(gene.alignment_of_all(species).rows for gene in genes))), species)
    members, table = _members_of(joined, genes[0]), DistanceTable(genes[0].model)
    substitution = parts_of(genes[0].model).substitution

    def climbed(seed: tuple[int, ...]) -> tuple[Tree, float]:
        tree = first_tree(table, members, joined, seed)
        return searched_tree(substitution, joined, tree) if len(species) > 3 else (tree, 0)

    progress("searching for first trees")
    tops = parallel_map(climbed, seeds)
    best, highest = max(tops, key=lambda top: top[1])
    trees = (tree if value > highest - _FAR_BELOW else best for tree, value in tops)
    return [with_movable_lengths(tree, species, joined.num_columns) for tree in trees]


def _started(seeds: list[tuple[int, ...]], sampler: JointSampler, groups: list[list[Gene]]) -> list[Walker]:
    largest = max(groups, key=lambda group: sum(len(gene.family.members.owners) for gene in group))
    tables = [DistanceTable(group[0].model) for group in groups]
    alignments = [gene.alignment_of_all(sampler.names) for group in groups for gene in group]
    walkers = []
    for seed, tree in zip(seeds, _first_trees(seeds, sampler.names, largest)):
        rates = np.array([_rate_on(tree, gene, table) for group, table in zip(groups, tables) for gene in group])
        average = np.exp(np.log(rates).mean())
        scaled = Tree(tree.parents, tree.lengths * average, tree.names)
        walkers.append(sampler.start_together(seed, scaled, alignments, rates / average))
    return walkers


def draw_joint_trees(
    seed: tuple[int, ...],
    genes: Sequence[Gene],
    options: TreeOptions,
    resumed: TreeRun | None = None,
    save: Save | None = None,
) -> JointSamples:
    """The way of screened genes, whose rows are named by their species."""
    species = tuple(dict.fromkeys(name for gene in genes for name in gene.family.members.names))
    places: dict[int, list[int]] = {}
    for place, gene in enumerate(genes):
        places.setdefault(id(gene.model), []).append(place)
    groups = [[genes[place] for place in own] for own in places.values()]
    chains = [[_chain_of(gene, species, options) for gene in group] for group in groups]
    sampler = JointSampler(chains, [place + 1 for own in places.values() for place in own])
    count = chains_for(options.chains, resumed)
    rows = [gene.family.held.rows if gene.family.held else gene.family.members.sequences.strings() for gene in genes]
    job = digest_of(seed, count, rows, [settings_of(chain, ()) for chain in sampler.chains]) if resumed or save else ""
    if resumed and resumed.job != job:
        raise refuse_the_checkpoint()
    if resumed:
        log.info("resuming from the `checkpoint`, after %d sweeps", resumed.sweeps)
    run = resumed or TreeRun(
        job, _started([(*seed, k) for k in range(count)], sampler, groups), [[] for _ in range(count)]
    )
    judge = functools.partial(Agreement.of, named=sampler.target_of(run.walkers[0].capacity).traces)
    rule = _UntilTheGenesAgree(options.limits, judge, options.count // count)
    advance(sampler, run, rule, save)
    progress("summarising")
    outgroup = dict.fromkeys(name for gene in genes for name in gene.family.outgroup)
    return summarised(sampler, genes, run, rule, Tips.all_of(species, tuple(outgroup)), options.count)
