"""`jaxalign fit`."""

from pathlib import Path
from typing import Annotated

from jaxalign.cli import _console
from jaxalign.cli import _options as o


def fit(
    files: o.Files,
    output: o.Output = None,
    aligned: Annotated[bool, o.flag("--aligned", help="Take each file's alignment as given.")] = False,
    paired: Annotated[bool, o.flag("--paired", help="A file holds many pairs, one after another.")] = False,
    separate_times: Annotated[bool, o.flag("--separate-times", help="Give each pair its own t.")] = False,
    tree: o.TreeFile = None,
    fit_branches: Annotated[bool, o.flag("--fit-branches", help="Fit the lengths of --tree too.")] = False,
    out_tree: o.OutTree = None,
    model: o.Model = None,
    chops: o.Chops = None,
    structure: o.Structure = None,
    substitution: o.Substitution = None,
    gamma_rates: o.Gamma = None,
    ends: o.Ends = None,
    alphabet: o.Alphabet = None,
    conditional: o.Conditional = False,
    assignments: o.Set = None,
    free: o.Free = None,
    params: o.Params = None,
    search: o.Search = "gradient",
    batch_size: Annotated[
        int | None, o.flag("--batch-size", metavar="N", min=1, help="Approach the top on minibatches of N pairs.")
    ] = None,
    checkpoint: Annotated[
        Path | None, o.flag("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
    ] = None,
    seed: o.Seed = 0,
    report: o.Report = None,
    band: o.Band = "auto",
    max_cells: o.MaxCells = o.MAX_CELLS,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    distributed: o.Distributed = False,
    coordinator: o.Coordinator = None,
    processes: o.Processes = None,
    process_id: o.ProcessId = None,
    quiet: o.Quiet = False,
) -> int:
    """Estimate one set of parameters from all the files' pairs, or under pip from an alignment; as JSON."""
    from jaxalign.cli import _fitting, _runtime

    _console.be_quiet(quiet)
    _runtime.start()
    distributed = _runtime.join(distributed, coordinator, processes, process_id)
    model = "pip" if tree and not (model or params or structure or chops) else model
    return _fitting.run(locals())
