"""`--help`, with the flags in groups and with examples. docs/commands.md is made from it."""

from typing import TYPE_CHECKING, Any

import typer.core

from jaxalign._runtime._streams import write_standard_output
from jaxalign.cli._options import COMMANDS

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter

# Any other flag is listed first, under "Options".
_GROUPS = {
    "Outputs": "output out_dir format out_tree out_alignment"
    " out_ancestors out_indels out_columns out_sites out_sequences report plot quiet",
    "The model": "model substitution gamma_rates equal_rates invariant_sites structure annotation chops ends"
    " assignments free params",
    "A language model": "language_model weights embeddings head",
    "The method": "conditional search priors band decode gap_weight rounds permanent_insertions max_distance"
    " cubic seed",
    "Limits": "threads max_bytes max_cells max_sequences max_residues max_pairs max_letters max_sweeps max_seconds",
    "On a cluster": "distributed coordinator processes process_id",
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names.split()}


def _show_help(context: "Context", _: object, is_asked: bool) -> None:
    if is_asked:
        write_standard_output(f"{context.get_help()}\n".encode())
        raise typer.Exit


def _written_as_a_result(help_option: typer.core.TyperOption | None) -> typer.core.TyperOption | None:
    """Typer's own way of printing takes no care of a closed or full stream."""
    if help_option:
        help_option.callback = _show_help
    return help_option


class TopHelp(typer.core.TyperGroup):
    def get_help_option(self, ctx: "Context") -> typer.core.TyperOption | None:
        return _written_as_a_result(super().get_help_option(ctx))


class GroupedHelp(typer.core.TyperCommand):
    def get_help_option(self, ctx: "Context") -> typer.core.TyperOption | None:
        return _written_as_a_result(super().get_help_option(ctx))

    def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        command: Any = next(command for command in COMMANDS if command.__name__.lower() == self.name)
        records: dict[str, list[tuple[str, str]]] = {group: [] for group in ("Arguments", "Options", *_GROUPS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                group = "Arguments" if parameter.param_type_name == "argument" else _GROUP_OF.get(str(parameter.name))
                text = record[1] + (f"  [default: {command.default_model}]" if parameter.name == "model" else "")
                records[group or "Options"].append((record[0], text))
        for group, rows in records.items():
            if rows:
                with formatter.section(group):
                    formatter.write_dl(rows)
        with formatter.section("Examples"):
            for example in command.examples:
                formatter.write(f"  jaxalign {self.name} {example}\n")
