"""The command line. Each command imports JAX only when it runs, so that `--help` is quick."""

import contextlib
import dataclasses
import gc
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from jaxalign import __version__
from jaxalign._runtime import _memory, _native, _streams, _threads
from jaxalign._runtime._errors import ClusterError, InputError
from jaxalign._runtime.gpu import _gpus_found
from jaxalign.cli import _console, _options
from jaxalign.cli._help import GroupedHelp, TopHelp


def _as_function(command: type[_options.Common]) -> Callable[..., _options.Common]:
    """Typer reads a function's signature, so one is made from the command's fields."""

    def parsed(**given: object) -> _options.Common:
        fields: dict[str, Any] = given
        return command(**fields)

    signature = inspect.signature(command)
    vars(parsed).update(__signature__=signature)
    parsed.__annotations__ = {field.name: field.type for field in dataclasses.fields(command)}
    return parsed


_app = typer.Typer(cls=TopHelp, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in _options.COMMANDS:
    _app.command(_command.__name__.lower(), help=_command.__doc__, cls=GroupedHelp)(_as_function(_command))


def _version() -> str:
    return f"jaxalign {__version__} (engine: {_native.describe_engine()})\nGPU: {_gpus_found.description()}"


@_app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version, the engine and any GPU.")] = False,
) -> None:
    """Statistical alignment of DNA and proteins."""
    if context.invoked_subcommand is None:
        text = _version() if version else context.get_help()
        _streams.write_standard_output(f"{text}\n".encode())


def _carry_out(options: _options.Common) -> int:
    """Outside Typer, which would turn Ctrl-C and a broken pipe into ordinary results."""
    _memory.check_cap()
    _console.be_quiet(options.quiet)
    if options.threads:
        _threads.limit_threads(options.threads)
    startup = importlib.import_module(f"{__name__}._startup")
    startup.choose_platforms(options)
    startup.start()
    command = importlib.import_module(f"{__name__}.commands._{type(options).__name__.lower()}")
    if not gc.isenabled():
        gc.freeze()  # What has been imported is never garbage, so no collection need look at it.
        gc.enable()
    status = command.run(options)
    startup.leave()
    return status


def _run(arguments: Sequence[str]) -> int:
    """The exit status: 0; 2 for bad input; 1 if a cluster fails; 3 if chains do not agree within an hour."""
    _console.arguments[:] = arguments
    with _console.shown():
        try:
            parsed = _app(list(arguments), prog_name="jaxalign", standalone_mode=False)
            return _carry_out(parsed) if isinstance(parsed, _options.Common) else parsed or 0
        except ClusterError as error:
            _console.error(f"{error}; start them all again, and a fit will resume from its --checkpoint")
            return 1
        except InputError as error:
            _console.error(str(error))
        except Exception as error:
            if _memory.is_lack_of_memory(error):
                _console.error(_console.OUT_OF_MEMORY)
                return 2
            # Typer does not export the class of its usage errors.
            if not hasattr(error, "format_message"):
                raise
            _console.error(f"{error.format_message().rstrip('.')}; see --help")
    return 2


def _run_to_the_end() -> int:
    try:
        status = _run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:
        status = 141
    except Exception:
        _streams.write_standard_error(traceback.format_exc())
        status = 1
    if files := sys.modules.get(f"{__name__}._files"):
        with contextlib.suppress(KeyboardInterrupt):
            files.stop_writing()
    return status


def main() -> None:
    _streams.reserve_closed_descriptors()
    gc.set_threshold(200_000)  # tracing makes many objects, and hardly any garbage
    gc.disable()  # until the command is imported
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are busy already, and its idle threads would spin
    if (cap := _memory.cap()) is None:
        status = _run_to_the_end()
    elif (ending := _memory.watched(_run_to_the_end)) is not None:
        status = ending
    else:
        cause = f"most likely out of memory under its cap of {cap >> 20:,} MB"
        _streams.write_standard_error(
            f"jaxalign: error: the run failed, {cause}; raise the cap, or use fewer sequences\n"
        )
        status = 2
    # Without waiting for threads that are still computing, or for JAX to be torn down.
    os._exit(status)
