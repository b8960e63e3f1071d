"""A sparse matrix whose entries can be added and removed one by one."""

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel

NONE = -1


class LinkedMatrix(Record):
    """Rows and columns alike are *lines*, numbered as the caller likes.

    Each line is a ring of *links*, in which the link with the line's own number is the head. An
    entry is the links 2k and 2k + 1, one in each of its lines, and has the value `values[k]`.

    Attributes:
        across: For each link, the other line of its entry.
        size: How many entries there are.
    """

    following: Integers
    preceding: Integers
    across: Integers
    values: Vector
    lengths: Integers
    size: int
    unused: int  # the first link that no entry has ever had
    vacant: int  # the first of a chain of removed entries

    def __init__(self, lines: int, room: int) -> None:
        self.lengths, self.values = np.empty(lines, np.int64), np.empty((lines + 1) // 2 + room)
        self.following, self.preceding, self.across = np.empty((3, 2 * len(self.values)), np.int64)
        self.clear()

    def reserve(self, room: int) -> None:
        """Make sure that this many more entries fit."""
        if room > self.room():
            size = 3 * len(self.values) // 2 + room
            self.values = np.resize(self.values, size)
            for name in ("following", "preceding", "across"):
                setattr(self, name, np.resize(getattr(self, name), 2 * size))

    @kernel
    def room(self) -> int:
        return len(self.values) - (len(self.lengths) + 1) // 2 - self.size

    @kernel
    def clear(self) -> None:
        for line in range(len(self.lengths)):
            self.following[line] = self.preceding[line] = line
            self.lengths[line] = 0
        self.size, self.unused, self.vacant = 0, (len(self.lengths) + 1) // 2 * 2, NONE

    @kernel
    def insert(self, one: int, other: int, value: float) -> None:
        """Add an entry where two lines cross. There must be room, and no entry there yet."""
        link = self.vacant
        if link == NONE:
            link, self.unused = self.unused, self.unused + 2
        else:
            self.vacant = self.following[link]
        self.values[link >> 1], self.size = value, self.size + 1
        self.across[link], self.across[link + 1] = other, one
        for own in range(link, link + 2):
            line = self.across[own ^ 1]
            last = self.preceding[line]
            self.following[last] = self.preceding[line] = own
            self.following[own], self.preceding[own] = line, last
            self.lengths[line] += 1

    @kernel
    def remove(self, link: int) -> None:
        first = link & ~1
        for own in range(first, first + 2):
            before, after = self.preceding[own], self.following[own]
            self.following[before], self.preceding[after] = after, before
            self.lengths[self.across[own]] -= 1
        self.following[first], self.vacant, self.size = self.vacant, first, self.size - 1

    @kernel
    def gather(self, line: int, others: Integers, values: Vector, start: int) -> int:
        """Copy a line's entries to the two lists, from `start` on. Returns where they end."""
        link, end = self.following[line], start
        while link != line:
            others[end], values[end] = self.across[link], self.values[link >> 1]
            link, end = self.following[link], end + 1
        return end

    @kernel
    def find(self, one: int, other: int) -> int:
        """A link of the entry where two lines cross, or NONE."""
        line = one if self.lengths[one] < self.lengths[other] else other
        link = self.following[line]
        while link != line and self.across[link] != one + other - line:
            link = self.following[link]
        return NONE if link == line else int(link)
