"""`jaxalign simulate`."""

from pathlib import Path
from typing import Annotated, Any

from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign.cli import _console
from jaxalign.cli import _options as o

_LENGTH = 300


@o.sharing(o.MODEL | o.CLUSTER)
def simulate(
    output: o.Output = None,
    out_sequences: Annotated[
        Path | None, o.flag("--out-sequences", metavar="FILE", help="Write the sequences without their gaps.")
    ] = None,
    out_tree: o.OutTree = None,
    out_dir: Annotated[
        Path | None, o.flag("--out-dir", metavar="DIR", help="Write 1.fasta, 1.true.fasta, 2.fasta, ... here.")
    ] = None,
    count: Annotated[int, o.flag("--count", metavar="N", min=1, help="How many to simulate.")] = 1,
    tree: o.TreeFile = None,
    length: Annotated[
        int | None, o.flag("--length", metavar="N", min=0, help="Of the root.  [default: 300, or the model's own]")
    ] = None,
    ancestors: Annotated[bool, o.flag("--ancestors", help="Include the tree's inner nodes.")] = False,
    lengths: o.Lengths = None,
    as_hmm: Annotated[bool, o.flag("--as-hmm", help="Draw from the pair HMM, not the process behind it.")] = False,
    seed: o.Seed = 0,
    max_letters: Annotated[
        float,
        o.flag("--max-letters", metavar="N", min=0, help="The most columns times nodes, in all.", show_default="2e8"),
    ] = 2e8,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
    **shared: Any,
) -> None:
    """Simulate a true alignment, of a pair or along a tree."""
    _console.be_quiet(quiet)
    if (out_dir and (output or out_sequences)) or (count > 1 and not out_dir):
        raise InputError("--count needs --out-dir, which takes the place of -o and --out-sequences")

    import jax
    import numpy as np

    from jaxalign import fit, io, sim
    from jaxalign._devices import own_share
    from jaxalign.cli import _runtime
    from jaxalign.cli._inputs import made_folder
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.data._tips import binary
    from jaxalign.data._tree import Tree, as_tree, labelled
    from jaxalign.io._text import check_writable, naming
    from jaxalign.io._writers import format_of, format_sequences
    from jaxalign.models._parameters import named_parameters
    from jaxalign.models._processes import PIP

    _runtime.start()
    distributed = _runtime.join(shared)
    flags, targets = ModelFlags(locals() | shared), [(output, out_sequences)]
    if count > max_letters / 1000:
        raise InputError(f"{count:,} alignments are too many; ask for fewer, or raise --max-letters")
    if out_dir:
        names = [str(k + 1).zfill(len(str(count))) for k in range(count)]
        targets = [(made_folder(out_dir) / f"{name}.true.fasta", out_dir / f"{name}.fasta") for name in names]
    check_writable(
        [path for pair in (*targets, [out_tree]) for path in pair if path], [*flags.files, *filter(None, [tree])]
    )
    t: Any
    chosen, t = flags.evaluated()
    if tree and "t" in flags.values:
        raise InputError("the tree gives the times; leave out --set t")
    if length is None and isinstance(flags.saved, fit.SpartaFit):
        length = int(flags.saved.estimates["root_length"])
    elif length is None and not isinstance(chosen.indel, PIP):
        length = _LENGTH
    if not tree and getattr(flags.saved, "tree", None) and "t" not in flags.values:
        t = flags.saved.tree
    if tree:
        given = io.read_tree(tree, max_bytes=int(max_bytes))
        with naming(tree):
            t = labelled(as_tree(binary(given, reroot=False)))

    alignments = sim.simulate(
        jax.random.key(seed),
        chosen,
        t,
        length,
        count,
        ancestors=ancestors,
        as_hmm=as_hmm,
        max_letters=max_letters,
        distributed=distributed,
    )
    for alignment, (aligned, unaligned) in zip(alignments, own_share(targets)):
        _console.put(io.format_alignment(alignment, format_of(aligned)), aligned)
        if unaligned:
            _console.put(format_sequences(alignment.names, alignment.sequences), unaligned)
    if out_tree and _runtime.is_first():
        io.write_tree(out_tree, as_tree(t))
    values = {name: p.value for name, p in named_parameters(chosen).items()} | ({} if isinstance(t, Tree) else {"t": t})
    shown = ", ".join(f"{name} = {value:.4g}" for name, value in values.items() if not np.ndim(value))
    log.info("simulated %s under %s: %s", chosen.alphabet.name, type(chosen.indel).__name__, shown)
