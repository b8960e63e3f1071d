"""Names that a format can hold, each used once."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from sigflow.io.source import quoted

_LONGEST = 240  # most readers stop at 255, and a suffix may be added


class Naming(NamedTuple):
    """A format, the characters that its names cannot hold, and the names that it keeps."""

    format: str
    forbidden: re.Pattern[str]
    reserved: re.Pattern[str]

    def fitted(self, names: Sequence[str], what: str) -> list[str]:
        """The names, with a warning if any had to be replaced. A sound name is never taken."""
        mended = [self._mended(name) for name in names]
        taken = {name for name, new in zip(names, mended, strict=True) if name == new}
        unclaimed, replaced = set(taken), []
        for place, (name, new) in enumerate(zip(names, mended, strict=True)):
            if name in unclaimed:
                unclaimed.remove(name)
            else:
                mended[place] = unused(f"{new}_{place + 1}" if new in taken else new, taken)
                replaced.append(place)
        if replaced:
            old, new = names[replaced[0]], mended[replaced[0]]
            others = f" (and so for {len(replaced) - 1:,} more)" if len(replaced) > 1 else ""
            warnings.warn(
                f"the {what} name {quoted(old)} is repeated or does not suit the {self.format} "
                f"format, so it is written as {quoted(new)}{others}",
                stacklevel=5,
            )
        return mended

    def _mended(self, name: str) -> str:
        name = self.forbidden.sub("_", name)
        name = f"_{name}" if not name or self.reserved.fullmatch(name) else name
        return name.encode()[:_LONGEST].decode(errors="ignore")


def unused(name: str, taken: set[str]) -> str:
    """The name, lengthened until it is not taken. It then is."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name
