"""A sparse matrix whose entries can be added and removed one by one."""

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel

NONE = -1


class EditableMatrix(Record):
    """Rows and columns alike are *lines*, numbered as the caller likes.

    An entry has a *slot* in each of its two lines. A line's slots lie side by side from its start,
    in no order. A line that outgrows its space moves to the unused end of the arrays.

    Attributes:
        across, twins: For each slot, its entry's other line and other slot.
        size: How many entries there are.
    """

    starts: Integers
    lengths: Integers
    spaces: Integers
    across: Integers
    twins: Indices
    values: Vector
    size: int
    unused: int  # the first slot that no line has ever had

    def __init__(self, spaces: Integers, room: int) -> None:
        """An empty matrix with these slots for each line, and `room` more."""
        ends = spaces.cumsum()
        self.spaces, self.starts, self.lengths = spaces, ends - spaces, np.zeros_like(spaces)
        self.unused = int(ends[-1]) if len(ends) else 0
        self.across = np.empty(self.unused + room, np.int64)
        self.twins, self.values = np.empty(len(self.across), np.uint32), np.empty(len(self.across))

    def reserve(self, room: int) -> None:
        if room > self.room():
            for name in ("across", "twins", "values"):
                old = getattr(self, name)
                setattr(self, name, np.empty(2 * self.unused + room, old.dtype))
                getattr(self, name)[: self.unused] = old[: self.unused]

    @kernel
    def room(self) -> int:
        return len(self.values) - self.unused

    @kernel
    def room_to_grow(self, line: int, entries: int) -> int:
        """Enough for each line that crosses this one to gain so many entries."""
        room = 0
        for slot in range(self.starts[line], self.starts[line] + self.lengths[line]):
            other = self.across[slot]
            length = self.lengths[other] + entries
            room += 4 * length + 8 if length > self.spaces[other] else 0
        return room

    @kernel
    def insert(self, one: int, other: int, value: float) -> None:
        """Add an entry where two lines cross. There must be room, and no entry there yet."""
        slot, twin = self._new_slot(one), self._new_slot(other)
        self.across[slot], self.twins[slot], self.values[slot] = other, twin, value
        self.across[twin], self.twins[twin], self.values[twin] = one, slot, value
        self.size += 1

    @kernel
    def _new_slot(self, line: int) -> int:
        length = self.lengths[line]
        if length == self.spaces[line]:
            for k in range(length):
                self._move(self.starts[line] + k, self.unused + k)
            self.starts[line], self.spaces[line] = self.unused, 2 * length + 4
            self.unused += 2 * length + 4
        self.lengths[line] = length + 1
        return int(self.starts[line] + length)

    @kernel
    def _move(self, slot: int, new: int) -> None:
        self.across[new], self.values[new] = self.across[slot], self.values[slot]
        self.twins[new] = self.twins[slot]
        self.twins[self.twins[slot]] = new

    @kernel
    def assign(self, slot: int, value: float) -> None:
        self.values[slot] = self.values[self.twins[slot]] = value

    @kernel
    def remove(self, slot: int) -> None:
        """In each of the entry's lines, the last slot takes the place of the entry's."""
        twin = int(np.int64(self.twins[slot]))
        for own, line in ((slot, self.across[twin]), (twin, self.across[slot])):
            self.lengths[line] -= 1
            if own != self.starts[line] + self.lengths[line]:
                self._move(self.starts[line] + self.lengths[line], own)
        self.size -= 1

    @kernel
    def remove_last(self, line: int) -> int:
        """Returns the other line of the entry that went."""
        slot = self.starts[line] + self.lengths[line] - 1
        self.remove(slot)
        return int(self.across[slot])

    @kernel
    def gather(self, line: int, others: Integers, values: Vector, start: int) -> int:
        """Copy a line's entries to the two lists, from `start` on. Returns where they end."""
        first, to = np.uint64(self.starts[line]), np.uint64(start)
        for k in range(np.uint64(self.lengths[line])):
            others[to + k], values[to + k] = self.across[first + k], self.values[first + k]
        return int(start + self.lengths[line])

    @kernel
    def find(self, one: int, other: int) -> int:
        """A slot of the entry where two lines cross, or NONE."""
        line = one if self.lengths[one] < self.lengths[other] else other
        for slot in range(self.starts[line], self.starts[line] + self.lengths[line]):
            if self.across[slot] == one + other - line:
                return slot
        return NONE
