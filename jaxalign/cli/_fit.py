"""`jaxalign fit`."""

from pathlib import Path
from typing import Annotated, Any

from jaxalign.cli import _console
from jaxalign.cli import _options as o


@o.sharing(o.MODEL | o.FITTING | o.CLUSTER)
def fit(
    files: o.Files,
    output: o.Output = None,
    aligned: Annotated[bool, o.flag("--aligned", help="Take each file's alignment as given.")] = False,
    paired: Annotated[bool, o.flag("--paired", help="A file holds many pairs, one after another.")] = False,
    separate_times: Annotated[bool, o.flag("--separate-times", help="Give each pair its own t.")] = False,
    tree: o.TreeFile = None,
    fit_branches: Annotated[bool, o.flag("--fit-branches", help="Fit the lengths of --tree too.")] = False,
    out_tree: o.OutTree = None,
    chops: o.Chops = None,
    structure: o.Structure = None,
    search: o.Search = "gradient",
    batch_size: Annotated[
        int | None, o.flag("--batch-size", metavar="N", min=1, help="Approach the top on minibatches of N pairs.")
    ] = None,
    checkpoint: Annotated[
        Path | None, o.flag("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
    ] = None,
    seed: o.Seed = 0,
    report: o.Report = None,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
    **shared: Any,
) -> int:
    """Estimate parameters by maximum likelihood, as JSON.

    One set is fitted to all the files' pairs, or with --tree under pip to one alignment.
    """
    from jaxalign.cli import _fitting, _runtime

    _console.be_quiet(quiet)
    _runtime.start()
    shared["distributed"] = _runtime.join(shared)
    if tree and not (shared["model"] or shared["params"] or structure or chops):
        shared["model"] = "pip"
    return _fitting.run(locals() | shared)
