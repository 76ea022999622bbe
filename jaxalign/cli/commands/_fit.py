"""`jaxalign fit`."""

from collections.abc import Sequence

import jax

from jaxalign._runtime._devices import gathered, own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign.cli import _options, _startup
from jaxalign.cli._files import Failures, Inputs, check_files, result_and_report, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.cli._summaries import describe_fit
from jaxalign.cli.commands._fit_pairs import on_pairs, read_own_share
from jaxalign.cli.commands._fit_trees import on_many_trees, on_one_tree, screening_of, tests_selection, tree_file_of
from jaxalign.data._rooting import members_called
from jaxalign.estimation._choice import ModelChoice
from jaxalign.fit import Fit
from jaxalign.io._outputs import Output
from jaxalign.io._text import label_of
from jaxalign.io._tracks import format_sites
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._json import format_json
from jaxalign.jobs._coding import are_read_as_genes
from jaxalign.jobs._fit_families import sites_along
from jaxalign.models._description import Json

_FOR_PAIRS = ("conditional", "band", "search", "batch_size", "paired", "separate_times")
_FOR_FAMILIES = ("draws", "log_likelihood", "keep_unrelated")


def run(options: _options.Fit) -> int:
    distributed = _startup.join(options)
    with _startup.failing_together():
        choice = model_choice(options)
        trees = [tree_file_of(options.trees, file) for file in options.files]
        check_files(
            [options.output, options.report, options.out_tree, options.out_sites, options.checkpoint],
            [*options.files, *model_files(options), options.tree, *trees],
        )
    inputs = Inputs(choice.alphabet, int(options.max_bytes), are_aligned=options.aligned)
    if _is_for_families(choice, options, inputs):
        return _on_trees(choice, options, inputs, distributed)

    warn_unused([name for name in _FOR_FAMILIES if getattr(options, name)], "for pairs")
    failures = Failures(options.files)
    read, counts = read_own_share(options, inputs, failures)
    if not counts.any():
        if _startup.is_first():
            failures.write_alone(options.report)
        return 2
    found, findings = on_pairs(choice, options, read, counts)
    if found:
        files = [file for file, count in zip(options.files, counts) if count]
        subject = f"{counts.sum()} {found.model.alphabet.name} pair{'s' * int(counts.sum() > 1)}"
        _write(options, found, files, subject, {"screening": findings.for_report()} | failures.for_report())
    return failures.status


def _is_for_families(choice: ModelChoice, options: _options.Fit, inputs: Inputs) -> bool:
    """If a flag says so, or most files hold more than a pair."""
    if options.tree or options.trees or options.fit_branches or options.out_tree or options.branch_classes:
        return True
    if options.coding or tests_selection(options) or choice.chooses_substitution:
        if options.paired:
            raise InputError("`paired=True` takes pairs of bases or amino acids; put each family in a file of its own")
        return True
    if options.paired:
        return False
    if _is_a_pair_of_genes(choice, options, inputs):
        return True
    if options.aligned and len(options.files) == 1 and choice.scores_whole_alignments:
        return True
    sizes = [size for own in gathered(inputs.sizes(own_share(list(options.files)))) for size in own]
    return 2 * sum(size > 2 for size in sizes) > len(sizes)


def _is_a_pair_of_genes(choice: ModelChoice, options: _options.Fit, inputs: Inputs) -> bool:
    """One pair of genes is fitted as codons, on its tree, unless a flag is for pairs of bases."""
    if len(options.files) > 1 or options.checkpoint or _given_for_pairs(options) or jax.process_count() > 1:
        return False
    return inputs.sizes(options.files) == [2] and are_read_as_genes(
        choice, screening_of(options), [inputs[options.files[0]]]
    )


def _given_for_pairs(options: _options.Fit) -> list[str]:
    return [name for name in _FOR_PAIRS if getattr(options, name) != getattr(_options.Fit, name)]


def _write(
    options: _options.Fit,
    found: Fit,
    files: list[str],
    subject: str,
    failed: dict[str, Json],
    more: Sequence[Output] = (),
) -> None:
    if not _startup.is_first():
        return
    document = fit_document(found) | {"alphabet": found.model.alphabet.name, "files": [*map(label_of, files)]} | failed
    outputs = result_and_report(document, options.output, options.report)
    if options.checkpoint:
        outputs.append((options.checkpoint, format_json(document)))
    if options.out_tree and found.tree:
        outputs.append(tree_output(options.out_tree, found.tree))
    write_outputs([*outputs, *more])
    describe_fit(found, subject)


def _on_one_tree(choice: ModelChoice, options: _options.Fit, inputs: Inputs) -> None:
    names = inputs[options.files[0]].names
    along = members_called([options.sites_along], names, "sites_along")[0] if options.sites_along else None
    found, family = on_one_tree(choice, options, inputs)
    extras: dict[str, Json] = {"screening": family.findings.for_report()}
    outputs: list[Output] = []
    if selection := found._selection:
        models = {"m1a": selection.m1a._asdict(), "m2a": selection.m2a._asdict()}
        extras["selection_test"] = selection.test._asdict() | models
        if options.out_sites:
            along = along or family.members.names[0]
            outputs.append((options.out_sites, format_sites(along, sites_along(along, family, selection))))
    _write(options, found, options.files, label_of(options.files[0]), extras, outputs)


def _on_trees(choice: ModelChoice, options: _options.Fit, inputs: Inputs, distributed: bool) -> int:
    warn_unused(_given_for_pairs(options), "on a tree")
    warn_unused(["sites_along"] * bool(options.sites_along and not options.out_sites), "without `out_sites`")
    if options.checkpoint:
        raise InputError("a tree is fitted in one go; leave out the `checkpoint`")
    if not options.trees and len(options.files) == 1:
        if distributed:
            raise InputError("one family is fitted on one host; leave out the cluster's flags")
        _on_one_tree(choice, options, inputs)
        return 0
    if tests_selection(options):
        raise InputError("selection is tested in one family at a time; give one file, with its `tree`")
    if options.tree or options.out_tree:
        raise InputError("many families take their trees from a folder of `trees`; leave out `tree` and `out_tree`")
    failures = Failures(options.files)
    if both := on_many_trees(choice, options, inputs, failures, distributed):
        shares = (list(dict.fromkeys(options.files))[k :: jax.process_count()] for k in range(jax.process_count()))
        files = [file for share in shares for file in share if file not in failures.errors]  # in the order of t
        subject = f"{len(files)} famil{'ies' if len(files) > 1 else 'y'}"
        _write(options, both[0], files, subject, {"screening": both[1]} | failures.for_report())
    elif _startup.is_first():
        failures.write_alone(options.report)
    return failures.status
