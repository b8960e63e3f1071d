"""The tables of `c/loop.c`."""

import numpy as np

from sigflow.export.factors import Factor
from sigflow.export.programs.balanced import Balanced
from sigflow.export.source import Source

# The impedance of an equality, and the reciprocal of that of an entry with no bound.
_STIFF = {"double": 1e3, "float": 1e1}
_SOFTEST = 0.1


class Loop:
    """Each entry's impedance is fixed here, so the C needs no factorisation."""

    function = "iterate"
    pivots = np.zeros(0, np.int64)

    def __init__(self, source: Source, program: Balanced) -> None:
        columns, stiff = program.columns, _STIFF[source.real]
        curvature = program.P.diagonal()
        matched = np.where(curvature > 0, np.maximum(2 * curvature, _SOFTEST), 1.0)
        impedances = np.concatenate([matched, np.ones(program.rows)])
        impedances[~program.is_bounded] = 1 / stiff
        impedances[program.is_equality] = stiff
        top, bottom = impedances[:columns], 1 / impedances[columns:]
        self._impedances = impedances
        self._factor = Factor.of(source, program.A, program.P, top, bottom)

    def write(self, source: Source) -> dict[str, float]:
        """Add the tables and the state, and return the constants."""
        source.table("impedances", self._impedances)
        source.table("places", self._factor.places, "index_t")
        self._factor.tables(source, "K")
        for name in ("wave", "anchor", "move", "work"):
            source.member(name, len(self._impedances))
        return {}
