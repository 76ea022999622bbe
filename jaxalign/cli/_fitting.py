"""The work of `jaxalign fit`."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from jaxalign import io, msa
from jaxalign._devices import from_all_hosts, own_share
from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign.cli import _console, _runtime
from jaxalign.cli._inputs import attempt, banding_for, check_pair, common_alphabet, describe, parse_band
from jaxalign.cli._setting import ModelFlags, Setting
from jaxalign.data._alignment import Alignment, without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, guess_alphabet
from jaxalign.data._sequences import encode
from jaxalign.fit import Fit, maximize
from jaxalign.io._fits import fit_document
from jaxalign.io._json import format_json
from jaxalign.io._sequences import read_rows
from jaxalign.io._text import check_writable, label_of, naming
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._processes import PIP


def run(arguments: Mapping[str, Any]) -> int:
    flags, o = ModelFlags(arguments), SimpleNamespace(**arguments)
    outputs = (o.output, o.report, o.out_tree, o.checkpoint)
    check_writable(filter(None, outputs), [*o.files, *flags.files, *filter(None, [o.tree])])
    if (
        o.tree
        or o.fit_branches
        or o.out_tree
        or (isinstance(flags.indel, PIP) and o.aligned and len(o.files) == 1 and not o.paired)
    ):
        if not (o.aligned and isinstance(flags.indel, PIP) and len(o.files) == 1) or o.distributed or o.checkpoint:
            raise InputError("a tree is fitted with --aligned under --model pip: to one file, in one go, on one host")
        found, files, subject = _on_tree(flags, o), o.files, label_of(o.files[0])
    else:
        if len(o.files) < jax.process_count():
            raise InputError(f"{jax.process_count()} processes need as many files; split the input")
        read = {
            k: pairs
            for k in own_share(range(len(o.files)))
            if (pairs := attempt(o.files[k], functools.partial(_pairs, flags, o)))
        }
        if not read:
            return 2
        counts = np.array([len(read.get(k, ())) for k in range(len(o.files))])
        counts = from_all_hosts(counts).sum(0) if o.distributed else counts
        found, files = _on_pairs(flags, o, read, counts), [file for file, count in zip(o.files, counts) if count]
        subject = f"{counts.sum()} {found.model.alphabet.name} pair{'s' * int(counts.sum() > 1)}"
    if _runtime.is_first():
        text = format_json(
            fit_document(found) | {"alphabet": found.model.alphabet.name, "files": [*map(label_of, files)]}
        )
        for target in (o.output, *filter(None, (o.report, o.checkpoint))):
            _console.put(text, target)
        if o.out_tree and found.tree:
            io.write_tree(o.out_tree, found.tree)
        describe(found, subject)
    return 0 if len(files) == len(o.files) else 2


def _on_tree(flags: ModelFlags, o: Any) -> Fit:
    alignment = io.read_alignment(o.files[0], alphabet=flags.alphabet, max_bytes=int(o.max_bytes))
    tree = io.read_tree(o.tree, max_bytes=int(o.max_bytes)) if o.tree else None
    with naming(o.files[0]):
        if "t" in flags.values:
            raise InputError("the tree gives the times; leave out --set t")
        start, _, fixed, _ = flags.setting(flags.alphabet or guess_alphabet(alignment.rows), alignment.sequences)
        return msa.fit(start, alignment, tree, fit_branches=o.fit_branches, fixed=fixed)


def _pairs(flags: ModelFlags, o: Any, file: str) -> list[Any]:
    """Each as an `Alignment`, or as two sequences."""
    options: Any = {"alphabet": flags.alphabet, "max_bytes": int(o.max_bytes)}
    if not o.paired:
        pair = (io.read_alignment if o.aligned else io.read_sequences)(file, **options)
        check_pair(pair.sequences)
        return [pair if o.aligned else pair.sequences]
    records, rows = read_rows(file, unique=False, **options)
    if len(rows) % 2:
        raise InputError(f"--paired needs an even number of sequences, not {len(rows)}; check the last pair")
    if not o.aligned:
        return list(zip(records.sequences[::2], records.sequences[1::2]))
    return [without_empty_columns(Alignment(rows[k : k + 2], records.names[k : k + 2])) for k in range(0, len(rows), 2)]


def _resumed(setting: Setting, o: Any) -> Setting:
    """A checkpoint is only a start: what the flags fix stays as they say."""
    if not (o.checkpoint and o.checkpoint.exists()):
        return setting
    saved = io.load_fit(o.checkpoint)
    if not isinstance(saved, Fit) or len({jax.tree.structure(s.model) for s in (saved, setting)}) > 1:
        raise InputError(f"{label_of(o.checkpoint)}: it is a checkpoint of another model; remove it, or name another")
    log.info("resuming from %s, at log-likelihood %.3f", label_of(o.checkpoint), saved.log_likelihood)
    free = {name: p.value for name, p in named_parameters(saved.model).items() if name not in setting.fixed}
    t = saved.t if "t" not in setting.fixed and np.shape(saved.t) == np.shape(setting.t) else setting.t
    return setting._replace(model=with_parameters(setting.model, free), t=t)


def _agreed(setting: Setting) -> Setting:
    """All take the first process's start, since only it needs to see the checkpoint."""
    model, t = jax.tree.map(lambda leaf: from_all_hosts(leaf)[0], (setting.model, setting.t))
    return setting._replace(model=model, t=t)


def _on_pairs(flags: ModelFlags, o: Any, read: dict[int, list[Any]], counts: np.ndarray) -> Fit:
    pairs = [pair for group in read.values() for pair in group]
    texts = {k: [s for pair in group for s in getattr(pair, "sequences", pair)] for k, group in read.items()}
    letters = flags.alphabet or common_alphabet([label_of(o.files[k]) for k in read], list(texts.values()))
    if o.distributed:
        letters = PROTEIN if from_all_hosts(letters == PROTEIN).any() else DNA
    sequences = [sequence for group in texts.values() for sequence in group]
    x, y = sequences[::2], sequences[1::2]
    setting = flags.setting(letters, sequences, int(counts.sum()), distributed=o.distributed)
    if o.separate_times and "t" in setting.fixed:
        raise InputError("t is held, so --separate-times cannot fit it; for known times use --set t=T1,T2,...")
    setting = setting._replace(t=np.full(counts.sum(), setting.t)) if o.separate_times else setting
    setting = _resumed(setting, o) if _runtime.is_first() else setting
    start, t, fixed, tied = _agreed(setting) if o.distributed else setting
    largest = max(((len(a), len(b)) for a, b in zip(x, y)), key=math.prod)
    found = maximize(
        *(start, encode(x, letters), encode(y, letters)),
        t[np.repeat(np.isin(np.arange(len(counts)), list(read)), counts)] if np.ndim(t) else t,
        alignment=pairs if o.aligned else None,
        band=not o.aligned and banding_for(parse_band(o.band), *largest, o.max_cells),
        fixed=fixed,
        tied=tied,
        callback=functools.partial(io.save_fit, o.checkpoint) if o.checkpoint and _runtime.is_first() else None,
        **{
            name: getattr(o, name)
            for name in ("max_cells", "conditional", "search", "batch_size", "seed", "distributed")
        },
    )
    if o.distributed and np.ndim(t):
        return dataclasses.replace(found, t=t, standard_errors=found.standard_errors | {"t": np.nan * t})
    return found
