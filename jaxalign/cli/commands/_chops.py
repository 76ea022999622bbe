"""`jaxalign chops`."""

from jaxalign import sim
from jaxalign._runtime._messages import log
from jaxalign.cli import _options
from jaxalign.cli._files import check_files, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.io.stored._chop_tables import table_document
from jaxalign.io.stored._json import format_json


def run(options: _options.Chops) -> int:
    indel, t = model_choice(options).for_chops()
    check_files([options.output], model_files(options))
    table = sim.chop_table(indel, t, sites=options.sites, seed=options.seed)
    checks = sim.check_chops(table, indel)
    for name, check in checks.items():
        say = log.info if check.passed else log.warning
        say("%s: %.5g, and %.5g is expected", name, check.observed, check.expected)
    details = {"process": indel, "seed": options.seed, "checks": {name: c._asdict() for name, c in checks.items()}}
    write_outputs([(options.output or "-", format_json(table_document(table) | details))])
    return 0
