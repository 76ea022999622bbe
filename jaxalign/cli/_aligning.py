"""The work of `jaxalign align`: each file is read, aligned and written."""

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxalign import io, msa, plot
from jaxalign._devices import own_share
from jaxalign._errors import InputError
from jaxalign._messages import log, tally
from jaxalign._parallel import parallel_map
from jaxalign.cli import _console
from jaxalign.cli._aligners import Aligned, align_family, align_pair
from jaxalign.cli._inputs import annotated, attempt, made_folder, parse_band
from jaxalign.cli._setting import ModelFlags
from jaxalign.data._alignment import Alignment
from jaxalign.io._json import FORMAT, format_json
from jaxalign.io._text import check_writable, label_of, write_bytes
from jaxalign.io._tracks import format_bedgraph, format_columns, format_indels, read_regions
from jaxalign.io._writers import format_of
from jaxalign.models._processes import PIP
from jaxalign.plot._style import check_format, render


class Job:
    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._flags, self._options = ModelFlags(arguments), SimpleNamespace(**arguments)
        o, self._is_pip = self._options, isinstance(self._flags.indel, PIP)
        o.band, self._format = parse_band(o.band), o.format or format_of(o.output)
        self._targets = [o.output]
        if o.out_dir:
            self._targets = [made_folder(o.out_dir) / ("stdin" if file == "-" else Path(file).name) for file in o.files]
        outputs = (*self._targets, o.report, o.plot, o.out_tree, o.out_ancestors, o.out_indels, o.out_columns)
        check_writable(filter(None, outputs), [*o.files, *self._flags.files, *filter(None, (o.tree, o.annotation))])
        if o.plot:
            check_format(o.plot)
        if o.distributed and (o.report or not o.out_dir):
            raise InputError("a cluster shares out the files, so it needs --out-dir and writes no --report")
        if self._is_pip and o.out_columns:
            raise InputError("pip gives no confidences, so leave out --out-columns")
        self._tree = io.read_tree(o.tree, max_bytes=int(o.max_bytes)) if o.tree else None
        self._regions = read_regions(o.annotation) if o.annotation else None

    def run(self) -> int:
        files, finished = self._options.files, itertools.count(1)
        mine = own_share(list(zip(files, self._targets)))
        jobs = [(file, records, to) for file, to in mine if (records := attempt(file, self._read))]

        def work(job: tuple[str, io.Records, Path | None]) -> dict[str, Any] | None:
            document = attempt(job[0], functools.partial(self._align, *job[1:]))
            tally("aligning", next(finished), len(jobs))
            return document

        documents = [document for document in parallel_map(work, jobs) if document]
        if self._options.report and documents:
            converged = all(document["converged"] for document in documents)
            many = {"format": FORMAT, "estimates": {}, "converged": converged, "files": documents}
            _console.put(format_json(many if len(files) > 1 else documents[0]), self._options.report)
        return 0 if len(documents) == len(mine) else 2

    def _read(self, file: str) -> io.Records:
        records = io.read_sequences(file, alphabet=self._flags.alphabet, max_bytes=int(self._options.max_bytes))
        if len(records.names) < 2:
            raise InputError("two sequences are needed, but it holds 1; add another")
        if len(records.names) > self._options.max_sequences:
            raise InputError(f"its {len(records.names):,} sequences are over the limit; raise --max-sequences")
        if len(records.names) > 2 and ("t" in self._flags.values or self._format == "paf"):
            raise InputError("--set t and PAF are for pairs; for a family give a --tree, and choose another format")
        return records

    def _align(self, records: io.Records, target: Path | None, file: str) -> dict[str, Any]:
        encoded = functools.partial(annotated, records, self._regions)
        if len(records.names) > 2 or self._is_pip or self._tree:
            aligned = align_family(self._flags, self._options, records, encoded, self._tree)
        else:
            aligned = align_pair(self._flags, self._options, records, encoded)
        best, band = aligned.alignment, aligned.document.get("band")
        self._write_extras(aligned)
        _console.put(io.format_alignment(best, self._format), target)
        _describe(best, records.alphabet.name, touched=bool(band and band["touched"]))
        return aligned.document | {
            "file": label_of(file),
            "alphabet": records.alphabet.name,
            "names": records.names,
            "unsure": _in_residues(best),
            "confidence": None if best.confidence is None else best.confidence.astype(float).round(4),
        }

    def _write_extras(self, aligned: Aligned) -> None:
        o, best = self._options, aligned.alignment
        if o.plot:
            write_bytes(o.plot, render(plot.classes(best) if o.structure else aligned.draw(), o.plot.suffix))
        if o.out_columns:
            is_graph = o.out_columns.suffix.lower() in (".bedgraph", ".bg")
            _console.put(format_bedgraph(best) if is_graph else format_columns(best, aligned.nodes), o.out_columns)
        if o.out_tree:
            io.write_tree(o.out_tree, aligned.tree)
        if o.out_ancestors or o.out_indels:
            history = msa.history(aligned.model, best, aligned.tree)
            if o.out_ancestors:
                io.write_alignment(o.out_ancestors, history.alignment)
            if o.out_indels:
                _console.put(format_indels(history.indels), o.out_indels)


def _in_residues(alignment: Alignment) -> list[dict[str, Any]]:
    """The unsure stretches, from 0 and half-open, also in the first two sequences."""
    x, y = np.pad(alignment.present[:2].cumsum(1), [(0, 0), (1, 0)])
    return [{"columns": span, "x": x[list(span)], "y": y[list(span)]} for span in alignment.unsure]


def _describe(alignment: Alignment, alphabet: str, *, touched: bool) -> None:
    known = alignment.confidence is not None and alignment.num_columns
    sureness = f", mean confidence {np.mean(alignment.confidence):.2f}" if known else ""  # type: ignore[arg-type]
    log.info("%s, %s columns%s", alphabet, f"{alignment.num_columns:,}", sureness)
    if alignment.unsure:
        start, stop = max(alignment.unsure, key=lambda span: span[1] - span[0])
        total = sum(b - a for a, b in alignment.unsure)
        note = f"unsure of {total:,} columns, the longest stretch being {start + 1:,} to {stop:,}; --report lists all"
        (log.warning if touched else log.info)("%s%s", "the alignment may have left its band: " * touched, note)
