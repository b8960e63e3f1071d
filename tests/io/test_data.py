import bz2
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import sigflow as sf
from sigflow.io.data import read_data

A = np.array([[1.0, 0, 2], [0, 3, 0], [4, 0, 0], [0, 5, 6]])
b = np.array([1.0, -1, 1, -1])
LIBSVM = "+1 1:1 3:2\n-1 2:3\n+1 1:4\n-1 2:5 3:6\n"
BANNER = "%%MatrixMarket matrix "


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def saved(save, *arrays, **keywords):
    file = io.BytesIO()
    save(file, *arrays, **keywords)
    return file.getvalue()


LABELLED = {
    "libsvm": LIBSVM,
    "from zero": "1 0:1 2:2\n-1 1:3\n1 0:4\n-1 1:5 2:6",
    "comments": "# about\n\n" + LIBSVM.replace("\n", " # 7:7\n"),
    "qid": LIBSVM.replace("1 ", "1 qid:9 ").replace(":1 qid:9", ":1"),
    "windows": LIBSVM.replace("\n", "\r\n").replace(" ", "\t").encode("utf-16"),
    "bzip2": bz2.compress(LIBSVM.encode()),
    "matlab 4": saved(scipy.io.savemat, {"A": A, "b": b}, format="4"),
    "matlab 5": saved(scipy.io.savemat, {"X": A, "y": b, "about": "text", "n": 4}),
    "matlab 7": saved(
        scipy.io.savemat, {"M": scipy.sparse.csc_array(A), "v": b}, do_compression=True
    ),
    "npz": saved(np.savez, A.astype(int), b),
    "npz named": saved(np.savez_compressed, X=np.asfortranarray(A), y=b, w=b, names=["a", "b"]),
}


@pytest.mark.parametrize("form", LABELLED)
def test_every_form_gives_the_same_data(write, form):
    data = read_data(write(LABELLED[form], "data.mat" if form == "matlab 4" else "data"))
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.b, b)


@pytest.mark.parametrize(
    "matrix",
    [
        saved(scipy.io.mmwrite, A),
        saved(scipy.io.mmwrite, scipy.sparse.coo_array(A)),
        saved(scipy.sparse.save_npz, scipy.sparse.csc_array(A)),
        saved(np.save, A.astype(np.float32)),
    ],
    ids=["array", "coordinate", "sparse npz", "npy"],
)
@pytest.mark.parametrize(
    "labels",
    ["1\n-1\n1\n-1\n", saved(scipy.io.mmwrite, b[:, None]), saved(np.save, b)],
    ids=["text", "mtx", "npy"],
)
def test_labels_in_a_file_of_their_own(write, matrix, labels):
    assert read_data(write(matrix, "A")).b is None
    data = read_data(write(matrix, "A"), write(labels, "b"))
    assert_array_equal(dense(data.A), A)
    assert_array_equal(data.b, b)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real symmetric\n% note\n\n2 2 2\n1 1 +1D+1\n2 1 3", [[10, 3], [3, 0]]),
        ("coordinate pattern general\n2 2 2\n1 2\n\n2 2\n", [[0, 1], [0, 1]]),
        ("COORDINATE INTEGER SKEW-SYMMETRIC\r\n2 2 1\r\n2 1 7\r\n", [[0, -7], [7, 0]]),
        ("coordinate real symmetric\n2 2 3\n1 2 3\n2 1 3\n2 2 1", [[0, 3], [3, 1]]),
        ("coordinate real skew-symmetric\n2 2 3\n1 2 3\n2 1 -3\n1 1 0", [[0, 3], [-3, 0]]),
        ("coordinate pattern general\n2 2 2\n1 2\n1 2\n", [[0, 1], [0, 0]]),
        ("coordinate pattern symmetric\n2 2 3\n1 2\n2 1\n2 1\n", [[0, 1], [1, 0]]),
        ("coordinate real general\n2 2 2\n1 2 3\n1 2 4\n", [[0, 7], [0, 0]]),
        ("coordinate unsigned-integer general\n2 2 1\n1 2 3\n", [[0, 3], [0, 0]]),
        ("array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("array integer general\n2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("coordinate real general\n2 2 0\n", [[0, 0], [0, 0]]),
    ],
)
def test_matrix_market(write, text, expected):
    assert_array_equal(dense(read_data(write(BANNER + text, "A.mtx")).A), expected)


@pytest.mark.parametrize("first", [0, 1])
def test_columns_stay_aligned_without_the_first_or_last_feature(write, first):
    path = write(f"1 {first + 1}:9\n", "test")
    assert_array_equal(dense(read_data(path, features=3, first_index=first).A), [[0, 9, 0]])


def test_features_unseen_in_training_are_dropped_with_a_warning(write):
    with pytest.warns(UserWarning, match="2 values are ignored"):
        data = read_data(write("1 0:7 2:9 5:7\n", "test"), features=3, first_index=1)
    assert_array_equal(dense(data.A), [[0, 9, 0]])


REFUSALS = [
    (LIBSVM.replace("1:4", "1:4,5"), "line 3: "),
    (LIBSVM.replace("2:5", "2:nan"), "line 4: .* not a finite number"),
    (LIBSVM.replace("1:1 3:2", "3:1 1:2"), "line 1: .* sorted"),
    (LIBSVM.replace("2:3", "99999999999999999999:3"), "line 2: .* too large"),
    (LIBSVM.replace("2:3", "2000000000:3"), "max_dimension"),
    ("# nothing\n", "no samples"),
    (BANNER + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3: '1,5' is not a number"),
    (BANNER + "coordinate real general\n2 2 1\n1 1.5 1\n", "line 3: '1.5' is not an index"),
    (BANNER + "coordinate real general\n%\n2 2 1\n3 1 1\n", "(?i:line 4)"),
    (BANNER + "coordinate real general\n2 2 2\n1 1 1\n", "promises 2 entries"),
    (BANNER + "coordinate complex general\n2 2 1\n1 1 1 1\n", "complex"),
    (BANNER + "array real symmetric\n2 3\n1\n", "cannot be 2 by 3"),
    (BANNER + "coordinate real symmetric\n2 2 2\n1 2 3\n2 1 4\n", r"disagrees with entry \(1, 2"),
    (BANNER + "coordinate real skew-symmetric\n2 2 1\n2 2 3\n", r"entry \(2, 2\) is not 0"),
    (BANNER + "tensor\n", "line 1: a Matrix Market file starts"),
    (saved(np.savez, A=np.array([{}], object)), "pickle"),
    (saved(np.savez, A=A, b=b)[:-30], "not a sound NumPy file"),
    (saved(np.savez, A=A.T, b=b), "transpose"),
    (saved(np.savez, A, A), "could be any of arr_0, arr_1"),
    (saved(np.savez, A=A, b=b * np.nan), r"b\[0\] is NaN"),
    (saved(scipy.io.savemat, {"A": A * 1j, "b": b}), "complex"),
    (saved(scipy.io.savemat, {"A": A, "b": b})[:-9], "not a sound MATLAB file"),
    (b"MATLAB 7.3 MAT-file", "-v7"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(sf.InputError, match=f"samples.txt.*{cause}"):
        read_data(write(content, "samples.txt"))


def test_a_matlab_file_gives_a_program_or_says_what_it_lacks(write):
    variables = {"q": [1, 2], "A": np.eye(2), "l": [0, -1e20], "u": [1, 2], "r": 5}
    lp = sf.read(write(saved(scipy.io.savemat, variables), "lp.mat"))
    assert isinstance(lp, sf.LinearProgram)
    assert (lp.offset, lp.row_lower.tolist()) == (5, [0, -np.inf])
    with pytest.raises(sf.InputError, match="lacks q, A, l, u"):
        sf.read(write(LABELLED["matlab 5"], "data.mat"))
