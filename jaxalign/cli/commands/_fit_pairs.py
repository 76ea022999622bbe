"""`jaxalign fit` on pairs, which a cluster's processes share."""

import functools

import jax
import numpy as np

from jaxalign import io
from jaxalign._runtime._devices import gathered, own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.cli import _options, _startup
from jaxalign.cli._files import Failures, Inputs, check_pair
from jaxalign.cli._parsing import ALPHABETS, pair_options
from jaxalign.data._alignment import Alignment, without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, common_alphabet, guess_alphabet
from jaxalign.data._conversion import Records
from jaxalign.data._findings import Findings
from jaxalign.estimation._choice import ModelChoice
from jaxalign.fit import Fit
from jaxalign.io._text import label_of
from jaxalign.io.sequences._sequences import read_rows
from jaxalign.jobs._fit_pairs import fit_pairs
from jaxalign.msa.screen._pair_screening import Pair, noted_findings, screened_pairs


def _read_pairs(options: _options.Fit, inputs: Inputs, file: str) -> list[Pair]:
    if not options.paired:
        pair = inputs[file]
        check_pair(pair.sequences)
        return [_named_for(pair, file, options)]
    records, rows = read_rows(file, ALPHABETS[options.alphabet], int(options.max_bytes), unique=False)
    if len(rows) % 2:
        raise InputError(f"--paired needs an even number of sequences, not {len(rows)}; check the last pair")
    names = records.names
    if len({*names}) < len(names):
        names = tuple(f"{name} of pair {k // 2 + 1}" for k, name in enumerate(names))
    pairs = (
        without_empty_columns(Alignment(rows[k : k + 2], names[k : k + 2]))
        if options.aligned
        else Records(names[k : k + 2], records.sequences[k : k + 2], records.alphabet)
        for k in range(0, len(rows), 2)
    )
    return [_named_for(pair, file, options) for pair in pairs]


def _named_for(pair: Pair, file: str, options: _options.Fit) -> Pair:
    """Among several files, a note must say which one a sequence is from."""
    if len(options.files) == 1:
        return pair
    names = tuple(f"{label_of(file)}: {name}" for name in pair.names)
    return Alignment(pair.rows, names) if isinstance(pair, Alignment) else pair._replace(names=names)


def read_own_share(
    options: _options.Fit, inputs: Inputs, failures: Failures
) -> tuple[dict[int, list[Pair]], np.ndarray]:
    """This process's pairs by the number of their file, and how many pairs each file of the whole cluster has."""
    read = {}
    for number, file in own_share(list(enumerate(options.files))):
        if pairs := failures.attempt(file, functools.partial(_read_pairs, options, inputs)):
            read[number] = pairs
    failures.share_with_cluster()
    counts = [len(read.get(number, ())) for number in range(len(options.files))]
    return read, np.sum(gathered(counts), axis=0)


def _pairs_of_all_processes(options: _options.Fit, read: dict[int, list[Pair]]) -> list[Pair]:
    """In the order of the files."""
    own = [
        (number, [(pair.names, getattr(pair, "rows", pair.sequences)) for pair in pairs])
        for number, pairs in read.items()
    ]
    files = sorted(file for files in gathered(own) for file in files)
    return [
        Alignment(rows, names) if options.aligned else Records(tuple(names), tuple(rows), guess_alphabet(rows))
        for _, pairs in files
        for names, rows in pairs
    ]


def _dealt_out(
    options: _options.Fit, read: dict[int, list[Pair]], counts: np.ndarray
) -> tuple[list[Pair], np.ndarray | None]:
    """This process's pairs, and which of all the pairs they are; None if one process does the whole fit."""
    pairs = [pair for pairs in read.values() for pair in pairs]
    processes = jax.process_count()
    if processes == 1:
        return pairs, None
    if all(gathered(bool(pairs))):
        return pairs, np.repeat(np.isin(np.arange(len(counts)), list(read)), counts)
    # Every process needs a pair to take part, and some process has none.
    pairs = _pairs_of_all_processes(options, read)
    if len(pairs) < processes:
        log.info("there are fewer pairs than processes, so process 0 fits them alone")
        return pairs if _startup.is_first() else [], None
    return own_share(pairs), np.arange(len(pairs)) % processes == jax.process_index()


def _read_checkpoint(options: _options.Fit) -> Fit | None:
    if not (options.checkpoint and _startup.is_first() and options.checkpoint.exists()):
        return None
    saved = io.load_fit(options.checkpoint)
    if not isinstance(saved, Fit):
        raise InputError(
            f"{label_of(options.checkpoint)}: it is a checkpoint of another model; remove it, or name another"
        )
    return saved


def on_pairs(
    choice: ModelChoice, options: _options.Fit, read: dict[int, list[Pair]], counts: np.ndarray
) -> tuple[Fit | None, Findings]:
    """There is no fit in a process that has nothing to do."""
    by_file = [(label_of(options.files[k]), [s for pair in pairs for s in pair.sequences]) for k, pairs in read.items()]
    with _startup.failing_together():
        checkpoint = _read_checkpoint(options)
        alphabet = choice.alphabet or (common_alphabet(by_file) if by_file else DNA)
    if any(gathered(alphabet == PROTEIN)):
        alphabet = PROTEIN
    pairs, share = _dealt_out(options, read, counts)
    if not pairs:
        return None, noted_findings([], [])
    choice = choice.as_observed()
    screened = screened_pairs(
        pairs, alphabet, adjust_direction=options.adjust_direction, is_observed=choice.is_observed
    )
    found = fit_pairs(
        choice,
        [own.pair for own in screened],
        alphabet,
        pair_options(options),
        separate_times=options.separate_times,
        batch_size=options.batch_size,
        checkpoint=checkpoint,
        callback=functools.partial(io.save_fit, options.checkpoint)
        if options.checkpoint and _startup.is_first()
        else None,
        share=share,
    )
    return found, noted_findings(screened, found.artefacts)
