import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sigflow as sf

CLEAN = "größe,age,price\n1.5,20,3\n-2.25,30,4.5\n1000,40,5\n"
A, b = [[1.5, 20], [-2.25, 30], [1000, 40]], [3, 4.5, 5]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame(np.c_[A, b], columns=["größe", "age", "price"])
SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"')
    .replace("-2.25", '"-2,25"')
    .replace("4.5", '"4,5"'),
    "quotes": FRAME.to_csv(index=False, quoting=1),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "a declared delimiter": "sep=;\n" + SEMICOLONS,
    "titles": "Houses, by size\nYear,2024\n\n" + CLEAN,
    "a padded title": "price;;\n;;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "an index": FRAME.to_csv(),
    "numpy's header": "# " + CLEAN,
    "a true minus": CLEAN.replace("-", "−"),
    "windows": ("\ufeff" + CLEAN.rstrip()).replace("\n", "\r\n"),
    "utf-16": CLEAN.encode("utf-16"),
    "cp1252": SEMICOLONS.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", ["data.csv", "data.txt"])
@pytest.mark.parametrize("target", ["price", "Price ", -1])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_data(write, spelling, target, name):
    data = sf.read_data(write(SPELLINGS[spelling], name), target=target)
    assert_array_equal(data.A, A)
    assert_array_equal(data.b, b)
    assert (data.feature_names, data.target, data.classes) == (("größe", "age"), "price", None)


@pytest.mark.parametrize("title", ["", "Houses\n"])
@pytest.mark.parametrize("text", [CLEAN, SEMICOLONS])
def test_no_header(write, title, text):
    path = write(title + text.partition("\n")[2], "data.csv")
    data = sf.read_data(path, target=3)
    assert (data.A.tolist(), data.b.tolist(), data.feature_names) == (A, b, None)
    whole, labels, _ = sf.read_data(path)
    assert (whole.shape, labels) == ((3, 3), None)


def test_a_stray_byte_leaves_the_other_names_alone(write):
    with pytest.warns(UserWarning, match="line 3: the file is UTF-8 but for some bytes"):
        data = sf.read_data(write("größe,y\n1,a\n".encode() + b"2,caf\xe9", "data.csv"), target="y")
    assert (data.feature_names, data.classes) == (("größe",), ("a", "café"))


def test_headers_that_are_numbers(write):
    data = sf.read_data(write("2019,2020,kind\n1,2,a\n3,4,b\n", "data.csv"), target="kind")
    assert (data.A.tolist(), data.feature_names) == ([[1, 2], [3, 4]], ("2019", "2020"))
    with pytest.warns(UserWarning, match="line 1: this row is taken for a header"):
        data = sf.read_data(write(pd.DataFrame(np.c_[A, b]).to_csv(), "data.csv"), target="2")
    assert (data.A.tolist(), data.b.tolist()) == (A, b)


@pytest.mark.parametrize("header", ["", "x,kind\n"])
def test_text_labels_are_classes(write, header):
    data = sf.read_data(write(header + '1,yes\n2,"no, never"\n3, yes \n', "data.csv"), target=2)
    data = pickle.loads(pickle.dumps(data))
    assert (data.classes, data.b.tolist()) == (("no, never", "yes"), [1, 0, 1])


def test_new_samples_are_matched_by_name_and_need_no_labels(write):
    for text in ("id,AGE,größe\nAnn,7,8\n", "price,age,größe\n,7,8\n", "8,7\n"):
        data = sf.read_data(write(text, "new.csv"), target="price", feature_names=["größe", "age"])
        assert (data.A.tolist(), data.b) == ([[8, 7]], None)
    with pytest.raises(sf.InputError, match="no column is named 'height'"):
        sf.read_data(write(CLEAN, "new.csv"), feature_names=["age", "height"])


@pytest.mark.parametrize(
    ("labels", "expected"),
    [("y\n1\n2\n1\n", [1, 2, 1]), (",y\n0,b\n1,a\n2,b\n", [1, 0, 1]), ("y\nb\na\nb", [1, 0, 1])],
)
def test_labels_in_a_table_of_their_own(write, labels, expected):
    assert sf.read_data(write(CLEAN, "data.csv"), write(labels, "y.csv")).b.tolist() == expected


REFUSALS = [
    (CLEAN.replace("30", ""), r"line 3: column 2 \('age'\): the cell is empty"),
    (CLEAN.replace("20", ""), r"line 2: column 2 \('age'\): the cell is empty"),
    (CLEAN.replace(",4.5", ""), r"line 3: column 3 \('price'\): the cell is empty"),
    *(
        (CLEAN.replace("30", word), f"line 3: column 2 .*: '{word}' is not a finite number")
        for word in ("old", "NaN", "inf", "3_0", "30%", "1e999")
    ),
    (CLEAN.replace("1000", '"1,000.5"'), "line 4: .* without thousands separators"),
    (CLEAN.replace("4.5", "NA"), "line 3: column 3 .* missing label"),
    (CLEAN.replace("4.5", "dear"), "line 3: column 3 .* 'dear' is not a finite number"),
    (CLEAN.replace("price\n", "price\nm,years,EUR\n"), "line 2: column 1 .* 'm' is not"),
    (CLEAN.replace("4.5", "4,5"), "line 3: the row has 4 cells, but the table has 3"),
    (CLEAN.replace("1000", '"1,000"'), "line 4: .* '1,000' has another decimal mark"),
    (SEMICOLONS.replace("1000", "1.000"), "line 4: .* '1.000' has another decimal mark"),
    ('x,price\n"1,234",5\n', "line 2: .* could mark decimals or thousands"),
    (CLEAN.replace("30", '"30'), "line 3: a quote is out of place or never closed"),
    (CLEAN.replace("größe", "age"), "2 columns are named 'age'"),
    (CLEAN.replace("price", "cost"), "no column is named 'price'; the columns are 'größe', "),
    ("1,2\n3,4\n", "there is no header, and the columns are numbered 1 to 2"),
    ("age,price\n", "no samples"),
    (",,\n", "no samples"),
    ("1 1:2\n", "a target is a column of a CSV"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(sf.InputError, match=rf"data\.csv.*{cause}"):
        sf.read_data(write(content, "data.csv"), target="price")


def test_a_long_table_keeps_every_bit_its_lines_and_the_limits(write):
    frame = pd.DataFrame(
        np.random.default_rng(0).integers(9, size=(20_000, 4)) / 7, columns=[*"abcd"]
    )
    text = frame.to_csv(index=False, sep=";", decimal=",")
    assert_array_equal(sf.read_data(write(text, "data.csv")).A, frame)
    with pytest.raises(sf.InputError, match="line 20002: column 2"):
        sf.read_data(write(text + "1;x;3;4", "data.csv"))
    with pytest.raises(sf.InputError, match="max_dimension"):
        sf.read_data(write(text, "data.csv"), max_dimension=19_999)
    with pytest.raises(sf.InputError, match=r"the matrix .* max_bytes"):
        sf.read_data(write("1,2\n" * 100, "data.csv"), max_bytes=1000)
