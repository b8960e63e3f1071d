"""Damage small files at random. Each must give a model or an InputError, promptly."""

import argparse
import gzip
import io
import random
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

import sigflow as sf
from benchmarks.tables import print_table
from sigflow.io.data import read_data
from sigflow.io.fitted import read_fitted
from sigflow.io.results import read_start

_MPS = b"""\
NAME          FUZZ
OBJSENSE
    MIN
ROWS
 N  cost
 L  r1
 G  r2
 E  r3
COLUMNS
    m         'MARKER'                 'INTORG'
    x         cost               1.0   r1                 2.0
    m         'MARKER'                 'INTEND'
    y         r2                 4.0   r3                1D+1
RHS
    rhs       r1                 5.0   cost               6.0
RANGES
    rng       r3                -2.0
BOUNDS
 UP bnd       x                  8.0
 MI bnd       y
QUADOBJ
    x         x                  2.0
    y         y                  2.0
ENDATA
"""
_SDPA = b'"note\n2 = m\n2\n{2, -2}\n1.0 2.0\n0 1 1 1 1\n1 1 1 2 3\n2 1 2 2 1\n2 2 1 1 4\n'
_LP = b"""\
\\ note
Minimize
 cost: 2 x - 1e-1 y[1] + [ x ^ 2 + x * z + 3 z ^ 2 ] / 2 + 4
Subject To
 r1: x + 2 y[1] <= 5
 -1 <= x - z <= 3
Bounds
 -inf <= x <= 8
 z free
Binary
 y[1]
End
"""
_CBF = (
    b"VER|3|POWCONES|1 2|2|1|3|OBJSENSE|MIN|PSDVAR|1|2|VAR|4 2|Q 3|L- 1|INT|1|0|PSDCON|1|2|CON|"
    b"3 2|L= 1|QR 2|OBJFCOORD|1|0 1 0 1.5|OBJACOORD|1|0 1|OBJBCOORD|2|FCOORD|1|0 0 1 1 2|ACOORD|"
    b"2|0 1 1|2 3 -1|BCOORD|1|0 3|HCOORD|1|0 2 1 0 1.000000000000000000000000001|DCOORD|1|0 0 0 1|"
).replace(b"|", b"\n")
_CSV = b'A title\n\nsize ; "a;b" ; kind\n1,5 ; 2 ; yes\n-3 ; "4e1" ; no\n'.replace(b'" ;', b'";')
_RESULT = b"""{ "format": "sigflow-result", "format_version": 1 , "x": [ 1.5 , null ] , "y": [ ] ,
"column_names": [ "a" , "b" ] }"""
_FIT = b"""{ "format": "sigflow-fit", "format_version": 2 , "coefficients": [ 1.5 , 2 ] ,
"intercept": 0 , "classes": [ 1 , 2 ] , "first_index": 1 ,
"feature_names": [ "a" , "b" ] , "target": "c" }"""
_ODD_WORDS = [
    *b"0 -1 1e308 -1e308 1e-320 1e999 nan inf -inf 1e20 2147483648 9999999 1_0".split(),
    *b". - * $ {} [] null".split(),
    *b"ROWS RHS ENDATA NAME QMATRIX OBJNAME BV FR N 'MARKER' : \0 \xff \xc3\xa9 \r".split(b" "),
    *b'<= = + [ ] ^ / \\ free End st , ; " VAR CON PSDCON EXP @0:POW'.split(),
    b"9" * 400,
]
_LIMITS: dict[str, Any] = {"max_bytes": 2**22, "max_dimension": 10**4}


def _saved(save: Callable[..., object], *contents: Any, **keywords: Any) -> bytes:
    file = io.BytesIO()
    save(file, *contents, **keywords)
    return re.sub(rb"Created on: .{24}", b" " * 36, file.getvalue())  # the same bytes on any day


def _saved_graph(name: str) -> bytes:
    A = scipy.sparse.csr_array([[1.0, 2.0]])
    graph = sf.synthesize(sf.LinearProgram([1, 3], A, row_lower=1, lower=0), p=0.5)
    with tempfile.TemporaryDirectory() as folder:
        graph.save(Path(folder, name))
        return re.sub(rb"([][,])", rb" \1 ", Path(folder, name).read_bytes())  # a word each


def samples() -> dict[str, tuple[bytes, Callable[..., object]]]:
    """For each file name, sound contents and their reader."""
    read = partial(sf.read, relax=True)
    A, b = scipy.sparse.csc_array(np.arange(6.0).reshape(3, 2)), np.ones(3)
    program = {"P": scipy.sparse.eye_array(2, format="csc"), "q": b[:2], "A": A, "l": -b, "u": b}
    named = sf.LinearProgram([1, 2], column_names="ab")
    return {
        "free.mps": (re.sub(rb" +", b" ", _MPS), read),
        "fixed.mps": (_MPS.replace(b"r1 ", b"r 1").replace(b"r1\n", b"r 1\n"), read),
        "packed.mps.gz": (gzip.compress(_MPS, mtime=0), read),
        "model.lp": (_LP, read),
        "model.cbf": (_CBF, read),
        "model.dat-s": (_SDPA, read),
        "model.mat": (_saved(scipy.io.savemat, program), read),
        "old.mat": (_saved(scipy.io.savemat, program, format="4"), read),
        "data.svm": (b"+1 qid:1 1:0.5 3:2 # note\n-1 2:1\n+1 1:4 2:1e-3\n", read_data),
        "data.csv": (_CSV, partial(read_data, target="kind")),
        "data.tsv": (b"1.5\t2\t1\n3\t4\t0\n", partial(read_data, target=3, features=2)),
        "sparse.mtx": (_saved(scipy.io.mmwrite, A), read_data),
        "dense.mtx": (_saved(scipy.io.mmwrite, np.eye(3)), read_data),
        "data.npy": (_saved(np.save, A.toarray()), read_data),
        "data.npz": (_saved(scipy.sparse.save_npz, A, compressed=False), read_data),
        "result.json": (_RESULT, partial(read_start, problem=named)),
        "graph.json": (_saved_graph("graph.json"), sf.Graph.load),
        "graph.graphml": (_saved_graph("graph.graphml"), sf.Graph.load),
        "fit.json": (_FIT, read_fitted),
    }


def damaged(content: bytes, chance: random.Random) -> bytes:
    """A few bytes, words or lines, each dropped, repeated, moved or replaced."""
    for _ in range(chance.choice([1, 1, 2, 5])):
        pattern = chance.choice([rb"(?s).", rb"\S+|\s+", rb"[^\n]*\n?"])
        parts = re.findall(pattern, content) or [b""]
        here, there = chance.randrange(len(parts)), chance.randrange(len(parts))
        match chance.randrange(6):
            case 0:
                del parts[here]
            case 1:
                parts.insert(here, parts[there])
            case 2:
                parts[here], parts[there] = parts[there], parts[here]
            case 3:
                parts[here] = chance.randbytes(1)
            case _:
                parts[here] = chance.choice(_ODD_WORDS)
        content = b"".join(parts)
    return content


def fuzz(path: Path, trials: int, seed: int = 0) -> tuple[Counter[str], float]:
    """Counts of the outcomes, and the longest time. Any other exception leaves its file behind."""
    content, reader = samples()[path.name]
    chance, outcomes, longest = random.Random(seed), Counter[str](), 0.0
    path.write_bytes(content)
    reader(path, **_LIMITS)
    for _ in range(trials):
        path.write_bytes(damaged(content, chance))
        started = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                reader(path, **_LIMITS)
            outcomes["read"] += 1
        except sf.InputError as error:
            outcomes["refused" if path.name in str(error) else "refused without the name"] += 1
        longest = max(longest, time.process_time() - started)
    return outcomes, longest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5000, help="for each kind of file")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--files", nargs="+", choices=samples(), default=samples())
    arguments = parser.parse_args()
    folder, rows = Path(tempfile.mkdtemp()), []
    print(f"A file that breaks its reader will be left in {folder}.", flush=True)
    for name in arguments.files:
        outcomes, longest = fuzz(folder / name, arguments.trials, arguments.seed)
        (folder / name).unlink()
        rows.append([name, outcomes["read"], outcomes.total() - outcomes["read"], longest])
    folder.rmdir()
    print_table("Damaged files", ["File", "Read", "Refused", "Longest, s"], rows)


if __name__ == "__main__":
    main()
