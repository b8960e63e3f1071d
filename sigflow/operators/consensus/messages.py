"""What travels: waves between workers, and orders and summaries to and from the client."""

from typing import NamedTuple, TypeAlias

from sigflow._jit import Vector

# The round, the seconds into it, and the block. Every junction puts updates in this same order.
Stamp: TypeAlias = tuple[int, float, int]


class Wave(NamedTuple):
    """Values on their way from a block to a junction, or back. None ends the block's round."""

    to: int  # the part that holds the receiver
    junction: int
    block: int
    is_reply: bool
    values: Vector | None
    stamp: Stamp = (0, 0.0, 0)


class Restart(NamedTuple):
    """Move the anchor to where the block stands, and perhaps change the weights first."""

    noise: float | None = None  # retune, taking a move of this size to mean nothing
    resets_weights: bool = False


class Orders(NamedTuple):
    """One round: the iterations that the workers run without a word from the client."""

    iterations: int
    staleness: int | None  # None if they are synchronous
    relaxation: float
    is_anchored: bool
    balance: float
    follows_review: bool
    restart: Restart | None


class Summary(NamedTuple):
    """Sums over a block's ports at the end of a round. The first five are squared lengths."""

    residual: float  # of u − v, weighted by the impedances
    restart_residual: float  # the same, just after the round's restart
    error: float  # of the primal and dual mismatch, in a norm that never changes
    primal_move: float  # since the last restart, weighted
    dual_move: float
    factorizations: int
    largest_delay: int
