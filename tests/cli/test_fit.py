import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from sklearn import linear_model, svm
from sklearn.datasets import dump_svmlight_file

from tests.support import data

SAVED = Path(__file__).with_name("saved")
random = np.random.default_rng(0)
A = random.normal(size=(60, 4))
b = A @ [2, 0, -1, 0.5] + 1 + random.normal(size=60)
SIGNS = np.sign(b)


def libsvm(labels, zero_based=False):
    dump_svmlight_file(A, labels, "train", zero_based=zero_based)
    return "train"


@pytest.mark.parametrize(
    ("words", "labels", "reference"),
    [
        (["least-squares", "--l2", 3, "--intercept"], b, linear_model.Ridge(3)),
        (["lasso", "--weight", 12, "--intercept"], b, linear_model.Lasso(12 / 60, tol=1e-10)),
        (["huber", "--delta", 99], b, linear_model.LinearRegression(fit_intercept=False)),
        (
            ["logistic", "--l2", 2, "--intercept"],
            SIGNS,
            linear_model.LogisticRegression(C=0.5, tol=1e-10),
        ),
        (["svm"], SIGNS, svm.LinearSVC(fit_intercept=False, tol=1e-10)),
        (["dual-svm", "--C", 0.5], SIGNS, svm.SVC(C=0.5, kernel="linear", tol=1e-8)),
    ],
)
def test_each_model_agrees_with_scikit_learn(command, words, labels, reference):
    found = command("fit", words[0], libsvm(labels), *words[1:], "--json", "--tol", 1e-9).json
    reference.fit(A, labels)
    assert found["status"] == "optimal"
    assert found["coefficients"] == pytest.approx(reference.coef_.ravel(), abs=1e-3)
    assert found["intercept"] == pytest.approx(np.sum(reference.intercept_), abs=1e-3)
    assert found["nonzeros"] == np.count_nonzero(reference.coef_)
    score = found.get("accuracy", found.get("r_squared"))
    assert score == pytest.approx(reference.score(A, labels), abs=1e-4)


@pytest.mark.parametrize("classes", [(0, 1), (1, 2), (-1, 1)])
@pytest.mark.parametrize("zero_based", [False, True])
def test_labels_come_back_as_given_and_columns_stay_aligned(command, classes, zero_based):
    plain = command("fit", "svm", libsvm(SIGNS), "--json").json
    train = libsvm(np.where(b > 0, classes[1], classes[0]), zero_based)
    found = command("fit", "svm", train, "--json", "--output", "fit.json").json
    assert found["coefficients"] == plain["coefficients"]
    third = 3 - zero_based  # its coefficient is negative, and its neighbours' are not
    Path("new").write_text(f"{classes[0]} {third}:1\n{classes[1]} {third}:-1\n")
    ran = command("predict", "fit.json", "new")
    assert (ran.status, ran.output.split()) == (0, [str(each) for each in classes])
    assert ran.messages == ["sigflow: accuracy 100.00%"]
    assert command("fit", "svm", train, "--test", "new", "--json").json["test_accuracy"] == 1


def test_a_matrix_with_its_labels_apart(command):
    scipy.io.mmwrite("A.mtx", A)
    np.savetxt("b.txt", b)
    command("fit", "lasso", "A.mtx").assert_refused("--labels")
    ran = command("fit", "lasso", "A.mtx", "--labels", "b.txt", "--l1", 12, "--output", "fit.json")
    coefficients = json.loads(Path("fit.json").read_text())["coefficients"]
    assert f"{np.count_nonzero(coefficients)} of 4 coefficients are nonzero" in ran.output
    assert command("predict", "fit.json", "A.mtx", "--output", "guesses").output == ""
    assert np.loadtxt("guesses") == pytest.approx(A @ coefficients)


def test_a_saved_fit_of_version_1_opens(command):
    Path("new").write_text("2 1:1\n2 2:1\n")
    found = command("predict", SAVED / "fit-1.json", "new", "--json").json
    assert found == {"accuracy": 0.5, "predictions": [2, 1]}


def test_heart_scale(command):
    ran = command("fit", "logistic", data.path("libsvm/heart_scale"), "--l2", 1)
    assert float(ran.output.partition("objective")[2].split()[0]) == pytest.approx(
        98.2268, abs=1e-3
    )
    assert "accuracy   83.70%" in ran.output


def test_bad_input(command):
    command("fit", "forest", libsvm(b)).assert_refused("invalid choice")
    command("fit", "logistic", "train").assert_refused("labels")
    command("fit", "lasso", "train", "--C", 1).assert_refused("does not take --C")
    command("fit", "lasso", "train", "--l1", -1).assert_refused("weight")
    np.save("wide.npy", A)
    command("predict", SAVED / "fit-1.json", "wide.npy").assert_refused("4 features, but 2")


def table(labels, name="train.csv", order="abcdy", **style):
    frame = pd.DataFrame(A, columns=[*"abcd"]).assign(y=labels, i="an id")
    frame[[*order]].to_csv(name, index=False, **style)
    return name


@pytest.mark.parametrize(
    ("style", "target"), [({}, "y"), ({"sep": ";", "decimal": ","}, "y"), ({"header": False}, 5)]
)
def test_a_table_gives_the_same_fit(command, style, target):
    plain = command("fit", "lasso", libsvm(b), "--json").json
    words = "fit", "lasso", table(b, **style), "--target", target, "--test", "train.csv"
    found = command(*words, "--json", "--output", "fit.json").json
    assert found["coefficients"] == pytest.approx(plain["coefficients"], abs=1e-5)
    assert found["test_r_squared"] == found["r_squared"]
    assert (plain["format_version"], found["format_version"]) == (1, 2)
    ran = command("predict", "fit.json", table(b, "new.csv", "abcd", **style), "--json")
    assert ran.json == {"predictions": pytest.approx(A @ found["coefficients"])}


def test_text_labels_come_back_and_columns_are_matched_by_name(command):
    labels = np.where(b > 0, "=1+1", "no;\x1b")
    words = "fit", "svm", table(labels), "--target", "y", "--intercept", "--json"
    accuracy = command(*words, "--output", "fit.json").json["accuracy"]
    found = command("predict", "fit.json", table(labels, "new.csv", "iydcba"), "--json").json
    assert found["accuracy"] == accuracy == np.mean(found["predictions"] == labels) > 0.8
    assert set(command("predict", "fit.json", "new.csv").output.split()) == {"=1+1", r"no;\x1b"}
    command("predict", "fit.json", "new.csv", "--output", "guesses.csv")
    assert set(Path("guesses.csv").read_text().split()) == {"'=1+1", r'"no;\x1b"'}


def test_features_may_be_chosen(command):
    words = "fit", "least-squares", table(b, order="iabcdy"), "--target", "y"
    command(*words).assert_refused("list the --features")
    command(*words, "--features", "a", "y").assert_refused("both a feature and the target")
    found = command(*words, "--features", "c", "a", "--json").json
    assert found["coefficients"] == pytest.approx(np.linalg.lstsq(A[:, [2, 0]], b)[0], abs=1e-4)
    command("fit", "lasso", libsvm(b), "--features", *"abcde").assert_refused("needs a table")


def test_a_saved_fit_of_version_2_opens(command):
    Path("new.csv").write_text("age,size,sold\n1,0,yes\n0,1,yes\n")
    found = command("predict", SAVED / "fit-2.json", "new.csv", "--json").json
    assert found == {"accuracy": 0.5, "predictions": ["no", "yes"]}


def test_bad_tables(command):
    command("fit", "lasso", table(b)).assert_refused("--target, one of 'a', 'b', 'c', 'd', 'y'")
    command("fit", "lasso", "train.csv", "--target", 0).assert_refused("there is no column 0")
    table(np.resize(["low", "mid", "high"], 60))
    command("fit", "svm", "train.csv").assert_refused("name it as --target")
    command("fit", "svm", "train.csv", "--target", "y").assert_refused("needs two classes")
    command("fit", "lasso", "train.csv", "--target", "y").assert_refused("labels are text")
    command("predict", SAVED / "fit-2.json", "train.csv").assert_refused("no column is named")
