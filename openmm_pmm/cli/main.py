"""The entry point: finds the subcommands, and turns a user's mistakes into one-line messages.

A subcommand is a module of commands/ or pymm/ with `add_arguments(parser)` and `run(args)`. The first line of its
docstring is its summary in the help. It imports extras only inside `run`.
"""

import argparse
import atexit
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openmm import OpenMMException

from ..errors import InputError, MissingExtraError, SimulationError
from ..interrupts import is_out_of_memory, keeping_interrupts, message_of
from ..version import __version__

_COMMAND_FOLDERS = ("commands", "pymm")


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="openmm-pmm", description="Excited states in solvents and proteins at the cost of ordinary MD."
    )
    parser.add_argument("--version", action="version", version=f"openmm-pmm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    modules = {
        module.name: f"{__package__}.{folder}.{module.name}"
        for folder in _COMMAND_FOLDERS
        for module in pkgutil.iter_modules([str(Path(__file__).parent / folder)])
        if not module.name.startswith("_")
    }
    # Only the command that was asked for is imported, to start quickly.
    for name in [name for name in modules if name in words[:1]] or modules:
        module = importlib.import_module(modules[name])
        description = module.__doc__ or ""
        command = commands.add_parser(name, help=description.partition("\n")[0], description=description)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 2 for bad input, and 1 for a calculation that failed."""
    words = sys.argv[1:] if argv is None else list(argv)
    if argv is None:
        # The libraries' objects live as long as the process, and searching them for garbage slows short runs.
        gc.freeze()
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            with keeping_interrupts():
                args = _parser(words).parse_args(words)
                status = args.run(args) or 0
                sys.stdout.flush()
            return status
        except (InputError, MissingExtraError) as error:
            status, message = 2, str(error)
        except (SimulationError, OpenMMException, MemoryError) as error:
            status, message = 1, message_of(error)
            if is_out_of_memory(error):
                detail = f" ({message})" if message else ""
                message = f"out of memory{detail}; use fewer workers or jobs, or a machine with more"
        except BrokenPipeError:
            # The reader has enough, as `head` does. What is left in the buffer must not fail again at the exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            status, message = 1, f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except KeyboardInterrupt:
            status, message = 130, "interrupted"
    print(f"openmm-pmm: error: {message}", file=sys.stderr)
    return status
