"""`jaxalign simulate`."""

import jax
import numpy as np

from jaxalign import io, sim
from jaxalign._runtime._devices import own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.cli import _commands, _console, _startup
from jaxalign.cli._files import check_files, made_folder, write_tree
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.data._tips import binary
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.io._text import naming
from jaxalign.io._writers import format_of, format_sequences
from jaxalign.models._parameters import named_parameters


def _read_tree(options: _commands.Simulate) -> Tree | None:
    if not options.tree:
        return None
    given = io.read_tree(options.tree, max_bytes=int(options.max_bytes))
    with naming(options.tree):
        return labelled(as_tree(binary(given, reroot=False)))


def run(options: _commands.Simulate) -> int:
    if (options.out_dir and (options.output or options.out_sequences)) or (options.count > 1 and not options.out_dir):
        raise InputError("--count needs --out-dir, which takes the place of -o and --out-sequences")
    distributed = _startup.join(options)
    choice = model_choice(options)
    if options.count > options.max_letters / 1000:
        raise InputError(f"{options.count:,} alignments are too many; ask for fewer, or raise --max-letters")
    targets = [(options.output, options.out_sequences)]
    if options.out_dir:
        folder = made_folder(options.out_dir)
        names = [str(k + 1).zfill(len(str(options.count))) for k in range(options.count)]
        targets = [(folder / f"{name}.true.fasta", folder / f"{name}.fasta") for name in names]
    check_files([*(path for pair in targets for path in pair), options.out_tree], [*model_files(options), options.tree])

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
    for alignment, (aligned, unaligned) in zip(alignments, own_share(targets)):
        _console.put(io.format_alignment(alignment, format_of(aligned)), aligned)
        if unaligned:
            _console.put(format_sequences(alignment.names, alignment.sequences), unaligned)
    if options.out_tree and _startup.is_first():
        write_tree(options.out_tree, as_tree(tree))
    values = {name: p.value for name, p in named_parameters(model).items()} | (
        {} if isinstance(tree, Tree) else {"t": tree}
    )
    shown = ", ".join(f"{name} = {float(value):.4g}" for name, value in values.items() if not np.ndim(value))
    log.info("simulated %s under %s: %s", model.alphabet.name, model._title, shown)
    return 0
