"""Small files that imply huge ones are refused, under a cap on memory and time."""

import bz2
import gzip
import io
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import sigflow as sf
from tests.support.data import ROOT

CAPPED = """
import re, resource, sys
import scipy.io, sklearn.datasets
import sigflow as sf, sigflow.io.mps, sigflow.io.lp, sigflow.io.cbf, sigflow.io.sdpa
from sigflow.io.data import read_data

used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    limits = {"max_bytes": 2**27 + 2**24} if "bomb" in path.rpartition("/")[2] else {}
    try:
        print((read_data if "data." in path else sf.read)(path, **limits))
    except sf.InputError as error:
        print(error)
"""
SPACES = b" " * 2**20


def npz(shape):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive, archive.open("A.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
    return file.getvalue()


def mat(matrix, shape):
    file = io.BytesIO()
    scipy.io.savemat(file, {"A": matrix})
    return file.getvalue().replace(struct.pack("=2i", *matrix.shape), struct.pack("=2i", *shape))


def oversized_files():
    sparse, packed = io.BytesIO(), zlib.compress(SPACES)
    scipy.sparse.save_npz(sparse, scipy.sparse.coo_array((10**12, 2)))
    return {
        "bomb.mps.gz": gzip.compress(SPACES) * 4000,
        "bomb.mps.bz2": bz2.compress(SPACES) * 4000,
        "bomb.mat": mat(np.eye(3), (3, 3))[:128]
        + (struct.pack("=2I", 15, len(packed)) + packed) * 4000,
        "dense.mat": mat(np.ones((3, 7)), (10**6, 10**6)),
        "sparse.mat": mat(scipy.sparse.csc_array(np.ones((3, 7))), (2 * 10**9, 7)),
        "block.dat-s": b"1\n1\n1000000\n1\n1 1 1 1 1\n",
        "count.dat-s": b"9000000000\n1\n2\n1\n",
        "bomb.lp.gz": gzip.compress(SPACES) * 4000,
        "bomb-data.csv.gz": gzip.compress(SPACES) * 4000,
        "count.cbf": b"VER\n3\nVAR\n9000000000 1\nF 9000000000\n",
        "order.cbf": b"VER\n3\nPSDCON\n1\n1000000\n",
        "data.svm": b"1 2000000000:1\n",
        "dense-data.mtx": b"%%MatrixMarket matrix array real general\n900000 900000\n1\n",
        "long-data.mtx": b"%%MatrixMarket matrix coordinate real general\n9000000000 2 1\n1 1 1\n",
        "full-data.mtx": b"%%MatrixMarket matrix coordinate real general\n9 9 9000000000\n1 1 1\n",
        "dense-data.npz": npz((10**6, 10**6)),
        "sparse-data.npz": sparse.getvalue(),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_oversized_files_are_refused_before_allocating(write):
    paths = [write(content, name) for name, content in oversized_files().items()]
    child = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, cwd=ROOT
    )
    assert child.returncode == 0, child.stderr
    for path, message in zip(paths, child.stdout.splitlines(), strict=True):
        assert path.name in message
        assert "limit of" in message
        assert "raise max_" in message


def test_the_limits_are_adjustable(write):
    text = (ROOT / "demos" / "bakery.mps").read_bytes()
    path = write(gzip.compress(text))
    assert sf.read(path, max_bytes=len(text), max_dimension=7).shape == (6, 5)
    with pytest.raises(sf.InputError, match="max_bytes"):
        sf.read(path, max_bytes=len(text) - 1)
    with pytest.raises(sf.InputError, match="max_dimension"):
        sf.read(path, max_dimension=4)


def test_an_endless_line_is_refused(write):
    with pytest.raises(sf.InputError, match="line 2: the line is longer"):
        sf.read(write(b"ROWS\n" + b"a " * 2**23))
