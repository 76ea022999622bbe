"""What `jaxalign tree` writes beside its tree."""

from collections.abc import Iterator
from pathlib import Path

from jaxalign import io
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _console, _options
from jaxalign.cli._chains import (
    means_shown,
    report_of_chains,
    report_of_family,
    report_of_split,
)
from jaxalign.cli._files import formatted, newick_beside, title_of
from jaxalign.data._tree import Tree
from jaxalign.io._outputs import Output
from jaxalign.io._tracks import format_log
from jaxalign.models._description import Json
from jaxalign.phylo._splits import Support
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo._tree_summary import TreeSummary
from jaxalign.phylo.joint._summary import JointSamples
from jaxalign.phylo.joint._votes import Votes
from jaxalign.plot._page import Heading, alignment_page, is_page

Clades = dict[tuple[str, ...], Support]

_SWEEPS_BETWEEN_ALIGNMENTS = 10


def outputs_of_family(
    samples: TreeSamples, options: _options.Tree, format: str, warnings: list[str]
) -> tuple[list[Output], dict[str, Json]]:
    """The outputs that only one family has, and its part of the report."""
    outputs: list[Output] = []
    details = report_of_family(options.files[0], samples)
    if options.out_alignment:
        turned = samples._distinct.family.findings.turned
        outputs.append((options.out_alignment, formatted(samples.alignment, format, turned)))
        if by_row := samples.alignment.residue_confidence:
            rounded = (row.astype(float).round(3) for row in by_row)
            details["residue_confidence"] = dict(zip(samples.alignment.names, rounded))
    if options.plot and is_page(options.plot):
        notes = map(_console.with_flags, samples.notes)
        heading = Heading(title_of(options.files[0]), means_shown(samples), [*warnings, *notes])
        outputs.append((options.plot, alignment_page(samples.alignment, samples.tree, heading, samples.support)))
    for number, records in enumerate(samples._run.records if options.out_dir else ()):
        alignments = (
            f"iterations = {sweep * samples.spacing}\n\n"
            f"{io.format_alignment(samples._distinct.alignment_of(records[sweep - 1]), 'fasta')}\n"
            for sweep in range(_SWEEPS_BETWEEN_ALIGNMENTS, len(records) + 1, _SWEEPS_BETWEEN_ALIGNMENTS)
        )
        outputs.append((Path(options.out_dir or "", f"chain{number + 1}.fastas"), "".join(alignments)))
    return outputs, details


def outputs_of_genes(samples: JointSamples, targets: list[Path], format: str) -> tuple[list[Output], dict[str, Json]]:
    """The same for several genes. `targets` are for their alignments."""
    texts = parallel_map(
        lambda gene: formatted(gene.alignment, format, gene._family.findings.turned), samples.genes if targets else ()
    )
    details: dict[str, Json] = {
        "models": [target.model for target in samples._target.targets],
        "genes": [
            {
                "file": gene.name,
                "alphabet": gene._family.members.alphabet.name,
                "rate": gene.rate,
                "lacks": [name for name in samples.tree.tip_names if name not in gene._family.members.names],
                "screening": gene._family.findings.for_report(),
            }
            for gene in samples.genes
        ],
        "splits": [
            report_of_split(tips, support) | _report_of_votes(samples.votes.get(tips))
            for tips, support in samples.splits.items()
        ],
        "conflicts": samples.conflicts,
    }
    return list(zip(targets, texts)), details


def _report_of_votes(votes: Votes | None) -> dict[str, Json]:
    if votes is None:  # The tree lacks this split.
        return {}
    return {"genes_for": len(votes.favouring), "genes_against": len(votes.opposing)} | votes._asdict()


def chain_files(folder: Path, samples: TreeSummary, format: str) -> Iterator[Output]:
    for number, records in enumerate(samples._run.records):
        trees = [samples._tips.whole_tree(record.tree) for record in records]
        unnamed = (Tree(tree.parents, tree.lengths, (*tree.tip_names, *[""] * (len(tree.tips) - 1))) for tree in trees)
        yield folder / f"chain{number + 1}.log", format_log(samples.traces, number, samples.spacing)
        yield folder / f"chain{number + 1}.trees", "".join(newick_beside(tree, format) for tree in unnamed)


def report_of_tree(samples: TreeSummary, clades: Clades, options: _options.Tree, format: str) -> dict[str, Json]:
    document = report_of_chains(samples, options) | {"tree": newick_beside(samples.tree, format).strip()}
    return document | {"clades": [report_of_split(*both) for both in clades.items()]}
