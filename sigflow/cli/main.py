"""The `sigflow` command.

Each subcommand is a module of this package. Its docstring is its help, and it has
`add_arguments(parser)` and `run(arguments)`, which returns the exit status.
"""

import argparse
import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import sigflow
from sigflow.cli import terminal

_COMMANDS = ("solve", "diagnose", "draw", "simulate", "convert", "export", "fit", "predict")
_OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        terminal.note(f"error: {message} (see {self.prog} --help)")
        raise SystemExit(terminal.BAD_INPUT)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if words is not None:
        return _run(list(words))
    # The process is ours. Imports make many objects and little garbage, and searching them,
    # on the way in and again at exit, would take longer than a small solve.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = _run(sys.argv[1:])
    gc.freeze()
    return status


def _run(words: list[str]) -> int:
    try:
        arguments = _parser(words).parse_args(words or ["--help"])
        with terminal.plain_messages():
            status: int = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        terminal.note("interrupted")
        return terminal.INTERRUPTED
    except BrokenPipeError:  # a reader such as `head` has had enough
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return terminal.UNFINISHED
    except (ConnectionError, MemoryError) as error:
        terminal.note(f"error: {str(error) or 'out of memory'}")
        return terminal.UNFINISHED
    except OSError as error:
        terminal.note(f"error: {error.filename or 'output'}: {error.strerror or error}")
        return terminal.BAD_INPUT
    except sigflow.InputError as error:
        terminal.note(f"error: {error}")
        return terminal.BAD_INPUT
    return status


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    # With abbreviations, each new option could break somebody's script.
    parser = _Parser(prog="sigflow", description=sigflow.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"sigflow {sigflow.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f"{__package__}.{name}")
        summary = module.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser
