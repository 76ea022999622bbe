"""What `jaxalign ancestors` does."""

import dataclasses

import numpy as np

from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import Records
from jaxalign.data._tips import as_guide
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit import on_tree
from jaxalign.fit._missing import without_empty_rows
from jaxalign.jobs._choice import FitStart, ModelChoice
from jaxalign.jobs._on_tree import first_guess
from jaxalign.jobs._tree_summary import Distinct, TreeSamples
from jaxalign.jobs._trees import TreeOptions, draw_trees, first_alignment, members_of, start_as_chosen
from jaxalign.jobs.ancestors._summary import Ancestors, NodeNames, node_called, summary_of
from jaxalign.models._on_trees import checked_parts
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.phylo._chain import closed
from jaxalign.phylo._sampler import MAX_RESIDUES, check_size

_MOST_TIPS_OVER_TREES = 64  # of a given alignment
_MOST_RESIDUES_IF_ALIGNED = 1_000_000
_SWEEPS_ON_A_TREE = 120
_SWEEPS_IF_LARGE = 50  # With the alignment held, each sweep gives a nearly independent draw.
_SHORTEST = 1e-4  # Across a shorter branch the chains could hardly change a gap.


def _with_letters_fitted(
    start: FitStart, alignment: Alignment, tree: Tree, fit_branches: bool
) -> tuple[FitStart, Tree]:
    """The substitutions' parameters, and perhaps the lengths, by maximum likelihood. They are held from then on."""
    substitution = checked_parts(closed(start.model)[0]).substitution
    names = list(named_parameters(substitution))
    fixed = [name for name in start.fixed if name in names]
    found = on_tree(
        substitution, alignment, tree, fit_branches=fit_branches, fixed=fixed, tolerance=0.1, standard_errors=False
    )
    model = with_parameters(start.model, {name: found.estimates[name] for name in names})
    return start._replace(model=model, fixed=[*start.fixed, *names]), found.tree or tree


def _on_one_tree(
    start: FitStart,
    data: Alignment | Records,
    tree: Tree | None,
    options: TreeOptions,
    nodes: NodeNames,
    seed: int,
    max_residues: float | None,
) -> TreeSamples:
    members, held = members_of(data, start.model)
    check_size(members.sequences, max_residues or (_MOST_RESIDUES_IF_ALIGNED if held else MAX_RESIDUES))
    if tree:
        tree = as_guide(tree, data.names)
        for wanted in nodes:
            node_called(labelled(tree), wanted)
    alignment, tree, is_guessed = first_guess(start, held or first_alignment(closed(start.model)[0], members), tree)
    start, tree = _with_letters_fitted(start, alignment, tree, is_guessed)
    sweeps = _SWEEPS_IF_LARGE if held and len(members) > _MOST_TIPS_OVER_TREES else _SWEEPS_ON_A_TREE
    sweeps = min(sweeps, options.max_sweeps or sweeps)
    options = dataclasses.replace(
        options,
        tree=Tree(tree.parents, np.append(tree.lengths[:-1].clip(_SHORTEST), 0), tree.names),
        start=alignment,
        max_residues=np.inf,
        fixed=start.fixed,
        tied=start.tied,
        min_sweeps=sweeps if options.min_sweeps is None else options.min_sweeps,
    )
    return draw_trees((0, seed), start.model, Distinct.all_of(members, held), options)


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
    data = without_empty_rows(data)
    start = start_as_chosen(choice, data, equal_rates=equal_rates)
    closed(start.model)
    is_large = isinstance(data, Alignment) and len(data.names) > _MOST_TIPS_OVER_TREES
    if tree is None and is_large:
        log.warning(
            "with over %d rows the ancestors are not summed over trees; they are those of a neighbour-joining tree,"
            " rooted at its midpoint, so give a better `tree` if you have one",
            _MOST_TIPS_OVER_TREES,
        )
    if tree or is_large:
        warn_unused(["outgroup"] if options.outgroup else [], "on one tree, which has its own root")
        samples = _on_one_tree(start, data, tree, dataclasses.replace(options, outgroup=()), nodes, seed, max_residues)
    else:
        tips = len(data.names)
        star = Tree(np.append(np.full(tips, tips), -1), np.ones(tips + 1), (*data.names, ""))
        for wanted in nodes:
            node_called(star, wanted)
        limit = max_residues or options.max_residues
        options = dataclasses.replace(options, fixed=start.fixed, tied=start.tied, max_residues=limit)
        samples = draw_trees((0, seed), start.model, Distinct.of(*members_of(data, start.model)), options)
    return summary_of(samples, nodes, alternatives, np.random.default_rng(seed)), samples
