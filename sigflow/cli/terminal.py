"""What the command shows. Answers go to standard output, and all else to standard error."""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sigflow._output import printable

SETTLED, UNFINISHED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_WIDEST_NAME = 40


def note(message: str) -> None:
    print(f"sigflow: {printable(message)}", file=sys.stderr, flush=True)


def print_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        print(f"{name:{width}}  {printable(value)}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """After a blank line, rows that each hold a name and then numbers."""
    cells = [list(header)]
    for name, *numbers in rows:
        shown = printable(name)
        shown = shown if len(shown) <= _WIDEST_NAME else shown[: _WIDEST_NAME - 3] + "..."
        cells.append(
            [shown, *(each if isinstance(each, str) else f"{each + 0.0:.7g}" for each in numbers)]
        )
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    print()
    for name, *numbers in cells:
        print(name.ljust(first), *map(str.rjust, numbers, others), sep="  ")


def print_json(fields: Mapping[str, Any]) -> None:
    from sigflow.io.documents import strict_json

    print(strict_json(fields))


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Within this, a warning is one line, and a first run says why it is slow."""
    from numba.core import event

    class CompilingNotice(event.Listener):  # type: ignore[misc]
        shown = False

        def on_start(self, _: object) -> None:
            if not self.shown:
                self.shown = True
                note("compiling for this machine; later runs will start at once")

        def on_end(self, _: object) -> None:
            pass

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may be beyond the terminal's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), event.install_listener("numba:compile", CompilingNotice()):
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        yield
