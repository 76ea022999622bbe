"""`jaxalign align`: each file is read, aligned and written."""

import functools
import itertools
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxalign import io, msa, plot
from jaxalign._runtime._devices import gathered, own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, tally, warn_unused
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _console, _options, _startup
from jaxalign.cli._destinations import NAME, Destinations, destinations, input_names
from jaxalign.cli._files import Failures, check_files, formatted, title_of, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files, parse_band, vectors_named
from jaxalign.cli._summaries import (
    describe_alignment,
    describe_default_fit,
    describe_fit,
    estimates_shown,
    suggest_a_language_model,
)
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._confidence import masked, sequence_confidence
from jaxalign.data._conversion import as_sequences
from jaxalign.data._tree import Tree
from jaxalign.io._outputs import Output
from jaxalign.io._text import label_of
from jaxalign.io._tracks import format_bedgraph, format_columns, format_indels, read_regions, regions_of
from jaxalign.io.sequences._writers import format_of
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._json import FORMAT, format_json
from jaxalign.models._description import Json
from jaxalign.msa._align import align_as_chosen
from jaxalign.msa._family import fit_to_report, pair_fit
from jaxalign.msa._options import AlignmentOptions
from jaxalign.pairwise._verbs import match_posteriors
from jaxalign.plot._page import Heading, alignment_page, is_page
from jaxalign.plot._style import check_format, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NOT_FOR_ADDING = ("rounds", "decode", "gap_weight", "permanent_insertions", "max_distance", "band", "search")

_drawing = threading.Lock()  # Matplotlib is not safe on several threads


def run(options: _options.Align) -> int:
    is_cluster = _startup.join(options)
    if is_cluster and not options.out_dir:
        raise InputError("a cluster shares out the files, so it needs --out-dir")
    with _startup.failing_together():
        job = _Job(options)
        targets = destinations(options)
        if (picture := targets[0].plot) and not is_page(picture):
            check_format(picture)
        check_files(
            [*itertools.chain(*targets), options.report],
            [
                *options.files,
                *model_files(options),
                *job.tree_files.values(),
                options.annotation,
                options.add,
                options.embeddings,
                options.head,
            ],
        )

    failures = Failures(options.files)
    own = own_share(list(zip(options.files, targets)))
    inputs = [(file, records, target) for file, target in own if (records := failures.attempt(file, job.read))]
    finished = itertools.count(1)

    def work(given: tuple[str, io.Records, Destinations]) -> tuple[str, dict[str, Json] | None]:
        file, records, target = given
        document = failures.attempt(file, functools.partial(job.align, records, target))
        tally("aligning", next(finished), len(inputs))
        return file, document

    documents = {file: document for file, document in parallel_map(work, inputs) if document}
    failures.share_with_cluster()
    if options.report and len(options.files) > 1:
        if is_cluster:
            shares = gathered(json.loads(format_json(documents)))
            documents = {file: document for share in shares for file, document in share.items()}
        if _startup.is_first():
            in_order = [documents[file] for file in options.files if file in documents]
            _write_report_of_several(options.report, in_order, failures)
    return failures.status


def _write_report_of_several(path: Path, documents: list[dict[str, Json]], failures: Failures) -> None:
    converged = bool(documents) and all(document["converged"] for document in documents)
    report = {"format": FORMAT, "estimates": {}, "converged": converged, "files": documents}
    write_outputs([(path, format_json(report | failures.for_report()))])


class _Job:
    def __init__(self, options: _options.Align) -> None:
        self._options = options
        self._choice = model_choice(options)
        self._band = parse_band(options.band)
        self._format = options.format or format_of(options.output)
        if (options.out_columns or options.min_confidence) and self._choice.scores_whole_alignments:
            raise InputError("pip gives no confidences, so leave out --out-columns and --min-confidence")
        self._given = None
        if options.add:
            if not self._choice.is_empty or options.tree or options.annotation:
                raise InputError("--add takes no model, --tree or --annotation; leave those out")
            warn_unused(
                [name for name in _NOT_FOR_ADDING if getattr(options, name) != getattr(_options.Align, name)],
                "with --add",
            )
            self._given = io.read_alignment(
                options.add, alphabet=self._choice.alphabet, max_bytes=int(options.max_bytes)
            )
        names = zip(options.files, input_names(options.files))
        self.tree_files = {file: options.tree.replace(NAME, name) for file, name in names} if options.tree else {}
        self._shared_tree = self._read_tree(options.tree) if options.tree and NAME not in options.tree else None
        self._regions = read_regions(options.annotation) if options.annotation else None
        self._head = io.load_head(options.head) if options.head else None
        self._language_model, self._embeddings = vectors_named(options)

    def _read_tree(self, file: str) -> Tree:
        return io.read_tree(file, max_bytes=int(self._options.max_bytes))

    def _tree_for(self, file: str) -> Tree | None:
        if self._shared_tree is None and self.tree_files:
            return self._read_tree(self.tree_files[file])
        return self._shared_tree

    def read(self, file: str) -> io.Records:
        records = io.read_sequences(file, alphabet=self._choice.alphabet, max_bytes=int(self._options.max_bytes))
        if len(records.names) > self._options.max_sequences:
            raise InputError(f"its {len(records.names):,} sequences are over the limit; raise --max-sequences")
        rows = len(records.names) + (len(self._given.rows) if self._given else 0)
        if rows != 2 and self._format == "paf":
            raise InputError("PAF is for pairs; for a family choose another format")
        if self._format not in ("fasta", "paf"):  # FASTA holds all that is read, and PAF needs the aligned pair
            _check_format_holds(records, self._format)
        return records

    def _align_options(self, records: io.Records, target: Destinations, file: str) -> AlignmentOptions:
        options = self._options
        return AlignmentOptions(
            tree=self._tree_for(file),
            reports_estimates=bool(options.report or (target.plot and is_page(target.plot))),
            conditional=options.conditional,
            band=self._band,
            max_cells=options.max_cells,
            search=options.search,
            seed=options.seed,
            rounds=options.rounds,
            priors=None if options.priors else {},
            permanent_insertions=options.permanent_insertions,
            max_distance=options.max_distance,
            decode=options.decode,
            gap_weight=options.gap_weight,
            cubic=options.cubic,
            coding=options.coding,
            genetic_code=options.genetic_code,
            adjust_direction=options.adjust_direction,
            language_model=self._language_model,
            embeddings=self._embeddings,
            head=self._head,
            regions=None if self._regions is None else regions_of(self._regions, records.names),
        )

    def align(self, records: io.Records, target: Destinations, file: str) -> dict[str, Json]:
        """Writes this input's outputs, and returns its part of the report."""
        options = self._options
        with _console.collected() as warnings:
            if self._given:
                family = msa.add(
                    self._given,
                    records,
                    adjust_direction=options.adjust_direction,
                    max_cells=options.max_cells,
                    coding=options.coding,
                    genetic_code=options.genetic_code,
                    language_model=self._language_model,
                    embeddings=self._embeddings,
                    head=self._head,
                )
            else:
                sequences = as_sequences(records, records.alphabet)
                family = align_as_chosen(
                    self._choice, sequences, records.names, self._align_options(records, target, file)
                )
        best = family.alignment
        band = family.fit.band if family.fit else None
        if family.fit and not self._choice.is_empty:
            describe_fit(family.fit)
        if np.isfinite(family.log_likelihood):
            proof = f"at most {family.shortfall:.2g} below" if family.shortfall else "proven to be"
            log.info(
                "log-likelihood %.3f; the merges along the tree are %s the best possible", family.log_likelihood, proof
            )
        shown = best
        if options.min_confidence:
            shown, count = masked(best, options.min_confidence)
            log.info("masked %s residues whose confidence is below %g", f"{count:,}", options.min_confidence)
        outputs: list[Output] = [(target.alignment or "-", formatted(shown, self._format, family.turned))]
        outputs += self._extras(family, target, file, warnings)
        document = _report(family, records, file, warnings) if options.report else {}
        if options.report and len(options.files) == 1:
            outputs.append((options.report, format_json(document)))
        write_outputs(outputs)
        describe_alignment(best, records.alphabet.name, left_its_band=bool(band and band.touched.any()))
        if family.fit and self._choice.is_empty:
            describe_default_fit(family.fit)
        is_plain = self._choice.is_empty and self._language_model is None and self._embeddings is None
        if is_plain and family.model.alphabet == PROTEIN:
            suggest_a_language_model(best)
        return document

    def _figure(self, family: msa.Family) -> "Figure":
        best = family.alignment
        if self._options.structure:
            return plot.classes(best)
        if (found := pair_fit(family)) is None:
            return plot.family(best, family.tree)
        if found.band:
            return plot.band(found.band, best)
        x, y = (as_sequences(sequence, family.model.alphabet) for sequence in best.sequences)
        matrix = np.asarray(match_posteriors(found.model, x, y, found.t))
        return plot.posteriors(matrix[: int(x.lengths), : int(y.lengths)], best)

    def _extras(self, family: msa.Family, target: Destinations, file: str, warnings: list[str]) -> Iterator[Output]:
        best = family.alignment
        if target.plot and is_page(target.plot):
            heading = Heading(title_of(file), estimates_shown(fit_to_report(family)), warnings)
            yield target.plot, alignment_page(best, family.tree, heading)
        elif target.plot:
            with _drawing:
                picture = render(self._figure(family), target.plot.suffix)
            yield target.plot, picture
        if target.columns and target.columns.suffix.lower() in (".bedgraph", ".bg"):
            yield target.columns, format_bedgraph(best, family.turned)
        elif target.columns:
            yield target.columns, format_columns(best, {} if pair_fit(family) else family.nodes)
        if target.tree:
            yield tree_output(target.tree, family.tree, self._format)
        if target.ancestors or target.indels:
            history = msa.history(family.model, best, family.tree)
            if target.ancestors:
                yield target.ancestors, formatted(history.alignment, format_of(target.ancestors), family.turned)
            if target.indels:
                yield target.indels, format_indels(history.indels)


def _check_format_holds(records: io.Records, format: str) -> None:
    """Names and letters that cannot be written are refused before the work, by writing the rows unaligned."""
    width = max(1, *map(len, records.sequences))
    unaligned = Alignment([sequence.ljust(width, "-") for sequence in records.sequences], records.names)
    with _console.silenced():
        io.format_alignment(unaligned, format)


def _report(family: msa.Family, records: io.Records, file: str, warnings: list[str]) -> dict[str, Json]:
    best = family.alignment
    band = family.fit.band if family.fit else None
    document = fit_document(fit_to_report(family))
    if pair_fit(family):
        document["band"] = band and {"cells": band.cells, "touched": band.touched.any()}
    else:
        document["shortfall"] = family.shortfall
    return (
        document
        | {
            "file": label_of(file),
            "alphabet": records.alphabet.name,
            "names": best.names,
            "warnings": warnings,
            "odd": dict(family.odd),
            "turned": family.turned,
            "short_codons": dict(family.short_codons),
            "unsure": _in_residues(best),
            "confidence": None if best.confidence is None else best.confidence.astype(float).round(4),
        }
        | _confidences(best)
    )


def _in_residues(alignment: Alignment) -> list[dict[str, Json]]:
    """The unsure stretches, from 0 and half-open, also along the rows of the first two sequences."""
    x, y = np.pad(Alignment((alignment.rows * 2)[:2]).present.cumsum(1), [(0, 0), (1, 0)])
    return [{"columns": span, "x": x[list(span)], "y": y[list(span)]} for span in alignment.unsure]


def _confidences(alignment: Alignment) -> dict[str, Json]:
    if alignment.residue_confidence is None:
        return {"residue_confidence": None, "sequence_confidence": None}
    by_residue = (row.astype(float).round(3) for row in alignment.residue_confidence)
    return {
        "residue_confidence": dict(zip(alignment.names, by_residue)),
        "sequence_confidence": dict(zip(alignment.names, sequence_confidence(alignment).round(3))),
    }
