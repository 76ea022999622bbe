"""`jaxalign chops`."""

from typing import Annotated

from jaxalign._messages import log
from jaxalign.cli import _console
from jaxalign.cli import _options as o


def chops(
    output: o.Output = None,
    model: o.Model = None,
    lengths: o.Lengths = None,
    assignments: o.Set = None,
    params: o.Params = None,
    sites: Annotated[int, o.flag("--sites", metavar="N", help="The length of the ancestor.")] = 1_000_000,
    seed: o.Seed = 0,
    quiet: o.Quiet = False,
) -> None:
    """Simulate and check a chop table, as JSON.

    The model is long-indel unless another is named.
    """
    from jaxalign import sim
    from jaxalign.cli import _runtime
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.io._chop_tables import table_document
    from jaxalign.io._json import format_json
    from jaxalign.io._text import check_writable

    _console.be_quiet(quiet)
    _runtime.start()
    flags = ModelFlags(locals() | ({} if model or lengths or params else {"model": "long-indel"}))
    check_writable([output] if output else [], flags.files)
    chosen, t = flags.evaluated()
    table = sim.chop_table(chosen.indel, t, sites=sites, seed=seed)
    checks = sim.check_chops(table, chosen.indel)
    for name, check in checks.items():
        (log.info if check.passed else log.warning)("%s: %.5g, and %.5g is expected", name, *check[:2])
    details = {"process": chosen.indel, "seed": seed, "checks": {name: c._asdict() for name, c in checks.items()}}
    _console.put(format_json(table_document(table) | details), output)
