"""`jaxalign align`: each file is read, aligned and written."""

import functools
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxalign import io, msa, plot
from jaxalign._runtime._devices import own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, tally, warn_unused
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _commands, _console, _startup
from jaxalign.cli._files import attempt, check_files, made_folder, write_tree
from jaxalign.cli._parsing import model_choice, model_files, parse_band
from jaxalign.cli._summaries import describe_alignment, describe_fit, estimates_shown
from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import masked, sequence_confidence
from jaxalign.data._conversion import as_sequences
from jaxalign.io._fits import fit_document
from jaxalign.io._json import FORMAT, Json, format_json
from jaxalign.io._text import label_of, write_bytes, write_text
from jaxalign.io._tracks import format_bedgraph, format_columns, format_indels, read_regions, regions_of
from jaxalign.io._writers import format_of
from jaxalign.jobs._align import align_as_chosen
from jaxalign.msa._family import fit_to_report, pair_fit
from jaxalign.msa._options import AlignmentOptions
from jaxalign.pairwise._verbs import match_posteriors
from jaxalign.plot._page import is_page, page
from jaxalign.plot._style import check_format, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_NOT_FOR_ADDING = ("rounds", "decode", "gap_weight", "permanent_insertions", "max_distance", "band", "search")


def run(options: _commands.Align) -> int:
    extras = (options.plot, options.out_tree, options.out_ancestors, options.out_indels, options.out_columns)
    if options.output and options.out_dir:
        raise InputError("give either -o or --out-dir, not both")
    if len(options.files) > 1 and not options.out_dir:
        raise InputError("several inputs need --out-dir")
    if len(options.files) > 1 and any(extras):
        raise InputError("--plot, --out-tree, --out-ancestors, --out-indels and --out-columns take one input at a time")
    if _startup.join(options) and (options.report or not options.out_dir):
        raise InputError("a cluster shares out the files, so it needs --out-dir and writes no --report")
    job = _Job(options)
    targets = [options.output]
    if options.out_dir:
        targets = [
            made_folder(options.out_dir) / ("stdin" if file == "-" else Path(file).name) for file in options.files
        ]
    check_files(
        [*targets, options.report, *extras],
        [*options.files, *model_files(options), options.tree, options.annotation, options.add],
    )

    own = own_share(list(zip(options.files, targets)))
    inputs = [(file, records, target) for file, target in own if (records := attempt(file, job.read))]
    finished = itertools.count(1)

    def work(given: tuple[str, io.Records, Path | None]) -> dict[str, Json] | None:
        file, records, target = given
        document = attempt(file, functools.partial(job.align, records, target))
        tally("aligning", next(finished), len(inputs))
        return document

    documents = [document for document in parallel_map(work, inputs) if document]
    if options.report and documents:
        converged = all(document["converged"] for document in documents)
        many = {"format": FORMAT, "estimates": {}, "converged": converged, "files": documents}
        _console.put(format_json(many if len(options.files) > 1 else documents[0]), options.report)
    return 0 if len(documents) == len(own) else 2


class _Job:
    def __init__(self, options: _commands.Align) -> None:
        self._options = options
        self._choice = model_choice(options)
        self._band = parse_band(options.band)
        self._format = options.format or format_of(options.output)
        if options.plot and not is_page(options.plot):
            check_format(options.plot)
        if (options.out_columns or options.min_confidence) and self._choice.scores_whole_alignments:
            raise InputError("pip gives no confidences, so leave out --out-columns and --min-confidence")
        self._given = None
        if options.add:
            if not self._choice.is_empty or options.tree or options.annotation:
                raise InputError("--add takes no model, --tree or --annotation; leave those out")
            warn_unused(
                [name for name in _NOT_FOR_ADDING if getattr(options, name) != getattr(_commands.Align, name)],
                "with --add",
            )
            self._given = io.read_alignment(
                options.add, alphabet=self._choice.alphabet, max_bytes=int(options.max_bytes)
            )
        self._tree = io.read_tree(options.tree, max_bytes=int(options.max_bytes)) if options.tree else None
        self._regions = read_regions(options.annotation) if options.annotation else None

    def read(self, file: str) -> io.Records:
        records = io.read_sequences(file, alphabet=self._choice.alphabet, max_bytes=int(self._options.max_bytes))
        if len(records.names) > self._options.max_sequences:
            raise InputError(f"its {len(records.names):,} sequences are over the limit; raise --max-sequences")
        if len(records.names) != 2 and self._format == "paf":
            raise InputError("PAF is for pairs; for a family choose another format")
        return records

    def _align_options(self, records: io.Records) -> AlignmentOptions:
        options = self._options
        return AlignmentOptions(
            tree=self._tree,
            reports_estimates=bool(options.report or (options.plot and is_page(options.plot))),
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
            regions=None if self._regions is None else regions_of(self._regions, records.names),
        )

    def align(self, records: io.Records, target: Path | None, file: str) -> dict[str, Json]:
        """Returns its part of the report."""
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
                )
            else:
                sequences = as_sequences(records, records.alphabet)
                family = align_as_chosen(self._choice, sequences, records.names, self._align_options(records))
        best = family.alignment
        band = family.fit.band if family.fit else None
        if family.fit:
            describe_fit(family.fit)
        if np.isfinite(family.log_likelihood):
            proof = f"up to {family.shortfall:.2g} nats short of" if family.shortfall else "proven"
            log.info("log-likelihood %.3f; the merges are %s the best", family.log_likelihood, proof)
        shown = best
        if options.min_confidence:
            shown, count = masked(best, options.min_confidence)
            log.info("masked %s residues whose confidence is below %g", f"{count:,}", options.min_confidence)
        text = io.format_alignment(shown, self._format)
        self._write_extras(family, warnings)
        _console.put(text, target)
        describe_alignment(best, records.alphabet.name, left_its_band=bool(band and band.touched.any()))
        if not options.report:
            return {"converged": True}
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

    def _write_extras(self, family: msa.Family, warnings: list[str]) -> None:
        options = self._options
        best = family.alignment
        if options.plot and is_page(options.plot):
            write_text(options.plot, page(best, family.tree, estimates_shown(fit_to_report(family)), warnings))
        elif options.plot:
            write_bytes(options.plot, render(self._figure(family), options.plot.suffix))
        if options.out_columns and options.out_columns.suffix.lower() in (".bedgraph", ".bg"):
            _console.put(format_bedgraph(best), options.out_columns)
        elif options.out_columns:
            _console.put(format_columns(best, {} if pair_fit(family) else family.nodes), options.out_columns)
        if options.out_tree:
            write_tree(options.out_tree, family.tree, self._format)
        if options.out_ancestors or options.out_indels:
            history = msa.history(family.model, best, family.tree)
            if options.out_ancestors:
                io.write_alignment(options.out_ancestors, history.alignment)
            if options.out_indels:
                _console.put(format_indels(history.indels), options.out_indels)


def _in_residues(alignment: Alignment) -> list[dict[str, Json]]:
    """The unsure stretches, from 0 and half-open, also in the first two sequences."""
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
