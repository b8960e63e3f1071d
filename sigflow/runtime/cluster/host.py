"""What runs on a worker: it keeps some blocks, and answers messages about them."""

import copy
import time
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.problems.row_blocks import RowBlock, Source


class Request(NamedTuple):
    """A call of one block's method, with the source and the weights if the host lacks them."""

    block: int
    method: str
    arguments: tuple[Any, ...]
    source: Source | None
    weights: Vector | None


class Message(NamedTuple):
    requests: list[Request]
    keep: frozenset[int]  # any other block has moved elsewhere
    slowdown: float
    patience: float  # how many seconds the worker may show no sign of life


class Answer(NamedTuple):
    value: Any
    seconds: float  # of the call alone, without loading or factoring
    fingerprint: tuple[int, float] | None  # of a block that has just been loaded


class Host:
    def __init__(self) -> None:
        self._blocks: dict[int, RowBlock] = {}

    def serve(self, message: Message) -> list[Answer]:
        for block in self._blocks.keys() - message.keep:
            del self._blocks[block]
        with np.errstate(all="ignore"):
            return [self._answer(request, message.slowdown) for request in message.requests]

    def _answer(self, request: Request, slowdown: float) -> Answer:
        began, fingerprint = time.perf_counter(), None
        if (source := request.source) is not None:
            self._blocks[request.block] = source() if callable(source) else copy.copy(source)
            fingerprint = self._blocks[request.block].fingerprint()
        block = self._blocks[request.block]
        if request.weights is not None:
            block.set_weights(request.weights)
        called = time.perf_counter()
        value = getattr(block, request.method)(*request.arguments)
        ended = time.perf_counter()
        if slowdown > 1:
            time.sleep((slowdown - 1) * (ended - began))
        return Answer(value, slowdown * (ended - called), fingerprint)
