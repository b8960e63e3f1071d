"""The words that MPS reserves."""

import itertools

from sigflow.io.polyhedral.model import Bound, Row

UNSUPPORTED = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
SECTIONS = {
    *("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *QUADRATIC,
    *WITH_ARGUMENT,
    *UNSUPPORTED,
}
# How many words may stand before a remark.
REMARK_FIELDS = {
    "ROWS": (2,),
    **dict.fromkeys(("COLUMNS", *QUADRATIC), (3, 5)),
    **dict.fromkeys(("RHS", "RANGES"), (2, 3, 4, 5)),
    "BOUNDS": (3, 4),
}
SENSES = {b"MAX": True, b"MAXIMIZE": True, b"MAXIMISE": True}
SENSES |= {word.replace(b"MAX", b"MIN"): False for word in SENSES}


def _in_any_case(kinds: type[Row] | type[Bound]) -> dict[bytes, int]:
    return {
        "".join(letters).encode(): kind.value
        for kind in kinds
        for letters in itertools.product(*zip(kind.name, kind.name.lower(), strict=True))
    }


ROW_KINDS, BOUND_KINDS = _in_any_case(Row), _in_any_case(Bound)
SEMI_CONTINUOUS = -1
BOUND_KINDS |= dict.fromkeys([b"SC", b"sc", b"SI", b"si"], SEMI_CONTINUOUS)
