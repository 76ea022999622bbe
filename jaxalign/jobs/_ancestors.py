"""What `jaxalign ancestors` does."""

import dataclasses

import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import Records
from jaxalign.data._rooting import rooted_on
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, labelled
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.estimation.trees._search import searched_tree
from jaxalign.jobs._coding import for_reading
from jaxalign.jobs._family_model import alphabet_of, checked_model, starting_tree
from jaxalign.jobs._site_rates import with_gamma_rates
from jaxalign.jobs._tree import choice_over_trees, start_over_trees, with_start
from jaxalign.mcmc._sampler import MAX_RESIDUES
from jaxalign.models._on_trees import checked_parts
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.msa.screen._screening import Screened, screened
from jaxalign.phylo._draw_trees import TreeOptions, draw_trees, screened_over_trees
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo.ancestry._summary import Ancestors, NodeNames, node_called, summary_of

_MOST_TIPS_OVER_TREES = 64  # of a given alignment
_MOST_RESIDUES_IF_ALIGNED = 1_000_000
_SWEEPS_ON_A_TREE = 120
_SWEEPS_IF_LARGE = 50  # With the alignment held, each sweep gives a nearly independent draw.
_SHORTEST = 1e-4  # Across a shorter branch the chains could hardly change a gap.


def _with_letters_fitted(
    start: FitStart, alignment: Alignment, tree: Tree, fit_branches: bool
) -> tuple[FitStart, Tree]:
    """The substitutions' parameters, and perhaps the lengths, by maximum likelihood. They are held from then on."""
    substitution = checked_parts(start.model).substitution
    names = list(named_parameters(substitution))
    fixed = [name for name in start.fixed if name in names]
    found = fit_alignment(
        substitution, alignment, tree, fit_branches=fit_branches, fixed=fixed, tolerance=0.1, standard_errors=False
    )
    model = with_parameters(start.model, {name: found.estimates[name] for name in names})
    return start._replace(model=model, fixed=[*start.fixed, *names]), found.tree or tree


def _searched(start: FitStart, family: Screened, guide: Tree) -> Tree:
    log.info(
        "with over %d rows the ancestors are those of one tree, the likeliest that a search finds",
        _MOST_TIPS_OVER_TREES,
    )
    start, guide = _with_letters_fitted(start, family.alignment, guide, fit_branches=True)
    found, _ = searched_tree(checked_parts(start.model).substitution, family.alignment, guide)
    rooted = matched(rooted_on(found, family.outgroup), family.members.names) if family.outgroup else found
    return labelled(Tree(rooted.parents, rooted.lengths, (*family.members.names, *[""] * (len(family.members) - 1))))


def _on_one_tree(start: FitStart, family: Screened, options: TreeOptions, seed: int) -> TreeSamples:
    tree, is_guessed = starting_tree(family)
    start, tree = _with_letters_fitted(
        start, family.alignment, tree if family.tree else _searched(start, family, tree), is_guessed
    )
    sweeps = _SWEEPS_IF_LARGE if family.held and len(family.members) > _MOST_TIPS_OVER_TREES else _SWEEPS_ON_A_TREE
    if options.limits.min_sweeps is None:
        limits = dataclasses.replace(options.limits, min_sweeps=min(sweeps, options.limits.max_sweeps or sweeps))
        options = dataclasses.replace(options, limits=limits)
    held = Tree(tree.parents, appended(tree.lengths[:-1].clip(_SHORTEST), 0), tree.names)
    options = dataclasses.replace(with_start(options, start), tree=held)
    return draw_trees((0, seed), start.model, family, options)


def _check_nodes(nodes: NodeNames, family: Screened) -> None:
    """Without a tree, they can only be named by their tips."""
    tips = len(family.members)
    star = Tree(appended(np.full(tips, tips), -1), np.ones(tips + 1), (*family.members.names, ""))
    for wanted in nodes:
        node_called(labelled(family.tree) if family.tree else star, wanted)


def ancestors_as_chosen(
    choice: ModelChoice,
    data: Alignment | Records,
    tree: Tree | None,
    options: TreeOptions,
    *,
    nodes: NodeNames,
    alternatives: int,
    equal_rates: bool,
    seed: int,
    max_residues: float | None,
) -> tuple[Ancestors, TreeSamples]:
    choice, screening = for_reading(choice, options.screening, [data])
    options, alphabet = dataclasses.replace(options, screening=screening), alphabet_of(choice, data)
    choice = choice_over_trees(choice)
    varied = with_gamma_rates(choice, equal_rates)
    is_aligned = isinstance(data, Alignment)
    is_on_one_tree = tree is not None or (is_aligned and len(data.names) > _MOST_TIPS_OVER_TREES)
    if is_on_one_tree:
        limit = max_residues or (_MOST_RESIDUES_IF_ALIGNED if is_aligned else MAX_RESIDUES)
        family = screened(data, checked_model(varied, alphabet, data, limit), tree, options.screening)
    else:
        options = dataclasses.replace(options, max_residues=max_residues or options.max_residues)
        family = screened_over_trees(data, checked_model(varied, alphabet, data, np.inf), options)
    _check_nodes(nodes, family)
    start, (family,) = start_over_trees(choice, [family], equal_rates=equal_rates)

    if is_on_one_tree:
        samples = _on_one_tree(start, family, options, seed)
    else:
        samples = draw_trees((0, seed), start.model, family, with_start(options, start))
    return summary_of(samples, nodes, alternatives, np.random.default_rng(seed)), samples
