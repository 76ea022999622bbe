"""`jaxalign simulate`."""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jaxalign import io, sim
from jaxalign._runtime._devices import own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.cli import _options, _startup
from jaxalign.cli._draws import earlier_draws, note_removal
from jaxalign.cli._files import check_files, made_folder, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.data._tips import binary
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.io._outputs import Output
from jaxalign.io._text import naming
from jaxalign.io.sequences._writers import format_of, format_sequences
from jaxalign.models._parameters import named_parameters


def _read_tree(options: _options.Simulate) -> Tree | None:
    if not options.tree:
        return None
    given = io.read_tree(options.tree, max_bytes=int(options.max_bytes))
    with naming(options.tree):
        return labelled(as_tree(binary(given, reroot=False)))


def _targets(options: _options.Simulate) -> list[tuple[Path | None, Path | None]]:
    """For each simulation, where its alignment goes and where its sequences go."""
    if not options.out_dir:
        return [(options.output, options.out_sequences)]
    folder = made_folder(options.out_dir)
    names = [str(k + 1).zfill(len(str(options.count))) for k in range(options.count)]
    return [(folder / f"{name}.true.fasta", folder / f"{name}.fasta") for name in names]


def run(options: _options.Simulate) -> int:
    if (options.out_dir and (options.output or options.out_sequences)) or (options.count > 1 and not options.out_dir):
        raise InputError("--count needs --out-dir, which takes the place of -o and --out-sequences")
    distributed = _startup.join(options)
    if options.count > options.max_letters / 1000:
        raise InputError(f"{options.count:,} alignments are too many; ask for fewer, or raise --max-letters")
    with _startup.failing_together():
        choice = model_choice(options)
        targets = _targets(options)
        written = [*(path for pair in targets for path in pair), options.out_tree]
        inputs = [*model_files(options), options.tree]
        check_files(written, inputs)
        obsolete = earlier_draws(options.out_dir, written, inputs) if options.out_dir and _startup.is_first() else []
        model, tree, length = choice.for_simulation(_read_tree(options), options.length)
        alignments = sim.simulate(
            jax.random.key(options.seed),
            model,
            tree,
            length,
            options.count,
            ancestors=options.ancestors,
            as_hmm=options.as_hmm,
            max_letters=options.max_letters,
            distributed=distributed,
        )

    def outputs() -> Iterator[Output]:
        for alignment, (aligned, unaligned) in zip(alignments, own_share(targets)):
            yield aligned or "-", io.format_alignment(alignment, format_of(aligned))
            if unaligned:
                yield unaligned, format_sequences(alignment.names, alignment.sequences)
        if options.out_tree and _startup.is_first():
            yield tree_output(options.out_tree, as_tree(tree))

    write_outputs(outputs(), obsolete)
    note_removal(obsolete)
    values = {name: p.value for name, p in named_parameters(model).items()} | (
        {} if isinstance(tree, Tree) else {"t": tree}
    )
    shown = ", ".join(f"{name} = {float(value):.4g}" for name, value in values.items() if not np.ndim(value))
    log.info("simulated %s under %s: %s", model.alphabet.name, model._title, shown)
    return 0
