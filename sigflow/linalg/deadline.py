"""How long work that has no point to show, such as a factorisation, learns that it must stop."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from sigflow._jit import Record, kernel
from sigflow._jit.interpreter import call_python

_is_overdue: ContextVar[Callable[[], bool]] = ContextVar("is_overdue", default=bool)


class CutShort(Exception):
    """Work was left half done, so nothing that it was building may be used."""


class deadline:
    """Within a `with` block, `checkpoint` on this thread asks `is_overdue`.

    >>> with deadline(lambda: True):
    ...     checkpoint()
    Traceback (most recent call last):
    sigflow.linalg.deadline.CutShort
    """

    def __init__(self, is_overdue: Callable[[], bool]) -> None:
        self._is_overdue = is_overdue

    def __enter__(self) -> None:
        self._token = _is_overdue.set(lambda: self._is_overdue())

    def __exit__(self, *_: object) -> None:
        _is_overdue.reset(self._token)
        self._is_overdue = bool  # asyncio keeps copies of the context, which would hold the solve


def checkpoint() -> None:
    """Raise `CutShort` if the solve that this work belongs to can wait no longer."""
    if _is_overdue.get()():
        raise CutShort


class PythonCall(Record):
    """Lets a kernel hand long work to Python, which has the threads and hears Ctrl-C."""

    address: int

    def __init__(self, function: Callable[[], object]) -> None:
        self._function, self.address = function, id(function)

    def __setstate__(self, state: dict[str, Any]) -> None:
        PythonCall.__init__(self, state["_function"])

    @kernel
    def run(self) -> None:
        call_python(self.address)
