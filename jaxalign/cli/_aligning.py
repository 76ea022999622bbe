"""The work of `jaxalign align`: each file is read, fitted, aligned and written."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxalign import fit, io, plot
from jaxalign._kernel import in_background, is_worker, side_by_side
from jaxalign._messages import log, progress
from jaxalign.cli import _console, _runtime
from jaxalign.cli._inputs import attempt, banding_for, check_pair, describe, made_folder
from jaxalign.cli._setting import ModelFlags
from jaxalign.data._alignment import Alignment
from jaxalign.data._sequences import encode
from jaxalign.fit._defaults import weak_priors
from jaxalign.io._fits import fit_document
from jaxalign.io._json import FORMAT, format_json
from jaxalign.io._text import check_writable, label_of, write_bytes
from jaxalign.pairwise._align import align, prepare_align
from jaxalign.pairwise._banding import surveyed
from jaxalign.pairwise._verbs import match_posteriors
from jaxalign.plot._style import check_format, render

_TOLERANCE = 1e-3  # nats: a twentieth of a standard error


def _targets(files: Sequence[str], output: Path | None, out_dir: Path | None) -> list[Path | None]:
    if out_dir is None:
        return [output]
    made_folder(out_dir)
    return [out_dir / ("stdin" if file == "-" else Path(file).name) for file in files]


@dataclasses.dataclass
class Job:
    flags: ModelFlags
    conditional: bool
    search: Any
    priors: bool
    decode: Any
    gap_weight: float
    seed: int
    band: bool | float | None
    max_cells: float
    max_bytes: int
    format: str

    def run(
        self, files: Sequence[str], output: Path | None, out_dir: Path | None, report: Path | None, picture: Path | None
    ) -> int:
        targets = _targets(files, output, out_dir)
        check_writable([p for p in (*targets, report, picture) if p], [*files, *self.flags.files])
        if picture:
            check_format(picture)
        jobs = [
            (file, records, target) for file, target in zip(files, targets) if (records := attempt(file, self._read))
        ]
        _runtime.expect(sum(math.prod(map(len, records.sequences)) for _, records, _ in jobs))
        finished = itertools.count(1)

        def work(job: tuple[str, io.Records, Path | None]) -> dict[str, Any] | None:
            document = attempt(job[0], functools.partial(self._align, *job[1:], picture))
            progress("aligning", next(finished), len(jobs))
            return document

        documents = [document for document in side_by_side(work, jobs) if document]
        if report and documents:
            converged = all(document["converged"] for document in documents)
            many = {"format": FORMAT, "estimates": {}, "converged": converged, "files": documents}
            _console.put(format_json(many if len(files) > 1 else documents[0]), report)
        return 0 if len(documents) == len(files) else 2

    def _read(self, file: str) -> io.Records:
        records = io.read_sequences(file, alphabet=self.flags.alphabet, max_bytes=self.max_bytes)
        check_pair(records.sequences)
        return records

    def _align(self, records: io.Records, target: Path | None, picture: Path | None, file: str) -> dict[str, Any]:
        model, t, fixed, tied = self.flags.setting(records.alphabet, records.sequences)
        x, y = (encode(sequence, records.alphabet) for sequence in records.sequences)
        band = banding_for(self.band, int(x.lengths), int(y.lengths), self.max_cells)
        if not band:
            in_background(lambda: prepare_align(model, x, y, self.decode))
            if trouble := surveyed(x, y).trouble:
                log.warning("%s", trouble)
        priors = weak_priors(model) if self.priors else {}
        found = fit.maximize(
            *(model, x, y, t),
            band=band,
            max_cells=self.max_cells,
            conditional=self.conditional,
            fixed=fixed,
            tied=tied,
            priors=priors,
            search=self.search,
            seed=self.seed,
            tolerance=_TOLERANCE,
        )
        if not is_worker():
            progress("decoding")
        best = align(found.model, x, y, found.t, decode=self.decode, gap_weight=self.gap_weight, band=found.band)
        best = dataclasses.replace(best, names=records.names)
        if picture and found.band:
            write_bytes(picture, render(plot.band(found.band, best), picture.suffix))
        elif picture:
            matrix = np.asarray(match_posteriors(found.model, x, y, found.t))[: x.lengths, : y.lengths]
            write_bytes(picture, render(plot.posteriors(matrix, best), picture.suffix))
        _console.put(io.format_alignment(best, self.format), target)
        _describe_alignment(best, records.alphabet.name, touched=bool(found.band and found.band.touched.any()))
        describe(found, label_of(file))
        return fit_document(found) | {
            "priors": {name: prior._asdict() for name, prior in priors.items() if name not in found.fixed},
            "file": label_of(file),
            "alphabet": records.alphabet.name,
            "names": records.names,
            "band": found.band and {"cells": found.band.cells, "touched": found.band.touched.any()},
            "unsure": _in_residues(best),
            "confidence": best.confidence.round(4),
        }


def _in_residues(alignment: Alignment) -> list[dict[str, Any]]:
    """The unsure stretches, from 0 and half-open."""
    x, y = np.pad(alignment.present.cumsum(1), [(0, 0), (1, 0)])
    return [{"columns": span, "x": x[list(span)], "y": y[list(span)]} for span in alignment.unsure]


def _describe_alignment(alignment: Alignment, alphabet: str, *, touched: bool) -> None:
    sureness = f", mean confidence {np.mean(alignment.confidence):.2f}" if alignment.num_columns else ""  # type: ignore[arg-type]
    log.info("%s, %s columns%s", alphabet, f"{alignment.num_columns:,}", sureness)
    if alignment.unsure:
        start, stop = max(alignment.unsure, key=lambda span: span[1] - span[0])
        total = sum(b - a for a, b in alignment.unsure)
        note = f"unsure of {total:,} columns, the longest stretch being {start + 1:,} to {stop:,}; --report lists all"
        (log.warning if touched else log.info)("%s%s", "the alignment may have left its band: " * touched, note)
