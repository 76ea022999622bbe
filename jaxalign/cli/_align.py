"""`jaxalign align`."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o

Decodings = Literal["mea", "viterbi"]
Formats = Literal["fasta", "clustal", "phylip", "stockholm", "nexus", "maf", "paf"]


@o.sharing(o.MODEL | o.FITTING | o.CLUSTER)
def align(
    files: o.Files,
    output: o.Output = None,
    out_dir: Annotated[
        Path | None, o.flag("--out-dir", metavar="DIR", help="Write each input's alignment here, under its name.")
    ] = None,
    format: Annotated[
        Formats | None, o.flag("--format", help="[default: by the extension of -o, or else fasta]")
    ] = None,
    out_tree: o.OutTree = None,
    out_ancestors: Annotated[
        Path | None, o.flag("--out-ancestors", metavar="FILE", help="Write the alignment with its ancestors.")
    ] = None,
    out_indels: Annotated[
        Path | None, o.flag("--out-indels", metavar="FILE", help="Write each branch's indels as TSV.")
    ] = None,
    out_columns: Annotated[
        Path | None, o.flag("--out-columns", metavar="FILE", help="Write confidence and classes: TSV, or .bedgraph.")
    ] = None,
    tree: o.TreeFile = None,
    chops: o.Chops = None,
    structure: o.Structure = None,
    annotation: o.Annotation = None,
    search: o.Search = "gradient",
    priors: Annotated[bool, o.flag("--priors/--no-priors", help="Steady the fit with weak priors.")] = True,
    decode: Annotated[Decodings, o.flag("--decode", help="Best expected accuracy, or the likeliest path.")] = "mea",
    gap_weight: Annotated[
        float | None,
        o.flag("--gap-weight", metavar="W", min=0, help="What mea earns for a right gap; a match earns 1."),
    ] = None,
    rounds: Annotated[
        int, o.flag("--rounds", metavar="N", min=1, max=20, help="For a family: progressive passes.")
    ] = 2,
    permanent_insertions: Annotated[
        bool | None,
        o.flag(
            "--permanent-insertions/--no-permanent-insertions",
            help="Never match a skipped insertion again (PRANK's +F).",
        ),
    ] = None,
    max_distance: Annotated[
        float,
        o.flag(
            "--max-distance", metavar="T", help="For a family: cap the time between two profiles.", show_default=False
        ),
    ] = math.inf,
    cubic: Annotated[bool, o.flag("--cubic", help="Under pip, use the three-dimensional DP.")] = False,
    seed: o.Seed = 0,
    report: o.Report = None,
    plot: o.Plot = None,
    max_sequences: Annotated[int, o.flag("--max-sequences", metavar="N", min=2, help="The most in one file.")] = 2000,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
    **shared: Any,
) -> int:
    """Fit a model to each file's sequences, and align them.

    With no flags about the model, proteins and families get the models that measure best.
    """
    _console.be_quiet(quiet)
    if output and out_dir:
        raise InputError("give either -o or --out-dir, not both")
    if len(files) > 1 and not out_dir:
        raise InputError("several inputs need --out-dir")
    if len(files) > 1 and (plot or out_tree or out_ancestors or out_indels or out_columns):
        raise InputError("--plot, --out-tree, --out-ancestors, --out-indels and --out-columns take one input at a time")

    from jaxalign.cli import _aligning, _runtime

    _runtime.start()
    shared["distributed"] = _runtime.join(shared)
    return _aligning.Job(locals() | shared).run()
