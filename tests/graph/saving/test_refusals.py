"""Damaged and oversized files, and the sample of version 1."""

import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest

import sigflow as sf
from sigflow import blocks
from tests.support.saved_graphs import FUNCTIONS, behaviour, driven, examples

SAVED = Path(__file__).with_name("saved")


def load(path, *members, functions=None, **fields):
    document = {"format": "sigflow-graph", "format_version": 1, "wires": []}
    document["blocks"] = [[f"b{k}", each] for k, each in enumerate(members)]
    (path / "graph.json").write_text(json.dumps(document | fields))
    return sf.Graph.load(path / "graph.json", functions)


def test_the_sample_of_version_1_behaves_as_it_did():
    found = behaviour(sf.Graph.load(SAVED / "graph-1.json", FUNCTIONS))
    with np.load(SAVED / "graph-1-signals.npz") as expected:
        assert len(expected) > 75  # all but the random ones
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-12, atol=1e-13, err_msg=name)


def is_within(old, new):
    if isinstance(old, dict):
        return all(name in new and is_within(each, new[name]) for name, each in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_the_sample_of_version_1_loses_nothing(tmp_path):
    sf.Graph.load(SAVED / "graph-1.json", FUNCTIONS).save(tmp_path / "again.json")
    paths = SAVED / "graph-1.json", tmp_path / "again.json"
    old, new = (json.loads(each.read_text()) | {"format_version": 1} for each in paths)
    assert is_within(old, new)


def prox(function):
    return {"type": "Prox", "function": function}


def mapping(**items):
    return {"type": "mapping", "items": list(items.items())}


def sparse(starts, columns, shape=(2, 2)):
    fields = {"shape": shape, "starts": starts, "columns": columns, "values": [1.0] * len(columns)}
    return {"type": "Gain", "gain": {"type": "sparse", **fields}}


DELAY, ABS = {"type": "Delay"}, {"type": "Abs"}
HUGE = "beyond the limit of 10,000,000; raise max_dimension"


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ({"type": "os.system"}, "the type 'os.system' is unknown"),
        ({"p": 0.5}, "the field 'type' is missing"),
        ({"type": "Gain"}, "the field 'gain' is missing"),
        (DELAY | {"colour": 1}, "Delay has no field 'colour'"),
        (DELAY | {"p": 2}, "p must be above 0 and at most 1"),
        (DELAY | {"initial": [float("nan")]}, r"initial\[0\] is NaN"),
        ({"type": "Gain", "gain": 1, "transposed": "false"}, "must be true or false"),
        ({"type": "Gain", "gain": {"type": "array", "shape": [2, 2], "values": [1]}}, "has 1 val"),
        ({"type": "Gain", "gain": {"type": "array", "shape": [1], "values": [None]}}, "not a num"),
        (sparse([0, 1, 2], [0, 5]), "not a sound sparse matrix"),
        (sparse([0, 3, 2], [0, 1]), "pointers decrease"),
        (sparse([0, 1, 2], [0, 0.5]), "whole-number indices"),
        ({"type": "Map", "function": {"type": "function", "name": "eval"}}, "supply.*'eval'"),
        (prox({"type": "Stack", "parts": [DELAY], "sizes": [1]}), "needs a Nonlinearity"),
        (prox({"type": "Tilted", "function": ABS | {"weight": [1, 2]}, "cost": [1]}), "2 entries"),
        ({"type": "Affine", "inputs": mapping(u=2), "maps": mapping(y=[[[1]], [0]])}, "needs 2"),
        (DELAY | {"size": 10**12}, HUGE),
        (DELAY | {"size": 1e12}, HUGE),
        ({"type": "Link", "latency": [1, 1e9]}, HUGE),
        (DELAY | {"size": 10**6, "ticks": 10**6}, "raise max_bytes"),
        (sparse([0, 0], [], (1, 10**12)), HUGE),
        ({"type": "Gain", "gain": {"type": "DCT", "size": 2**30}}, HUGE),
        ({"type": "Consensus", "ports": mapping(a=[10**12])}, HUGE),
        (prox({"type": "SemidefiniteCone", "order": 10**6}), HUGE),
        (prox({"type": "Stack", "parts": [ABS] * 99, "sizes": [10**7] * 99}), "raise max_bytes"),
    ],
)
def test_a_bad_block_is_named_with_the_cause(tmp_path, block, cause):
    with pytest.raises(sf.InputError, match=rf"graph\.json: .*{cause}") as refusal:
        load(tmp_path, block)
    assert "block 'b0'" in str(refusal.value) or "raise max_" in cause


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"format": "sigflow-result"}, "not a sigflow-graph file"),
        ({"format_version": 2}, "version is 2, but the newest known is 1"),
        ({"blocks": [["a", DELAY], ["a", DELAY]]}, "already has a block named 'a'"),
        ({"blocks": [["a", ABS]]}, "'a' must be a block"),
        ({"blocks": 3}, "wrong form"),
        ({"wires": [[["b0", "out"], ["b7", "in"]]]}, "no block named 'b7'"),
        ({"wires": [[["b0", "out"], ["b0", "in"]]] * 2}, "driven twice"),
        ({"wires": [["b0", "b0"]]}, "a port must be"),
        ({"aliases": [[["a", "out"], ["a", "out"]]]}, "no block named 'a'"),
        ({"solution": [[]]}, "needs a signal"),
        ({"sizes": [[["b0", "out"], 10**9]]}, HUGE),
        ({"dense_limit": 10**12}, "dense_limit.*raise max_bytes"),
        ({"tuning": DELAY}, "not a Tuning"),
    ],
)
def test_a_bad_graph_is_refused_with_the_cause(tmp_path, fields, cause):
    with pytest.raises(sf.InputError, match=rf"graph\.json: .*{cause}"):
        load(tmp_path, DELAY, **fields)


def test_signals_that_double_at_each_block_are_refused(tmp_path):
    graph = sf.Graph(j0=blocks.Constant([1, 2]))
    for k in range(1, 40):
        graph.add(f"j{k}", blocks.Join("a", "b"), f"j{k - 1}", f"j{k - 1}")
    graph.save(tmp_path / "graph.json")
    with pytest.raises(sf.InputError, match="the size of a signal is 1,099,511,627,776"):
        sf.Graph.load(tmp_path / "graph.json")


def test_endless_nesting_is_refused(tmp_path):
    block = DELAY
    for _ in range(60):
        block = {"type": "graph", "blocks": [["a", block]], "wires": []}
    with pytest.raises(sf.InputError, match="nested more than 50 deep"):
        load(tmp_path, block)


@pytest.mark.parametrize("name", ["graph.json", "graph.graphml"])
def test_a_file_cut_short_or_too_long_is_refused(tmp_path, name):
    driven(blocks.Delay()).save(path := tmp_path / name)
    whole = path.read_bytes().rstrip()
    with pytest.raises(sf.InputError, match="the file takes more than the limit of 100 bytes"):
        sf.Graph.load(path, max_bytes=100)
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(sf.InputError, match=name):
            sf.Graph.load(path)


def test_graphml_with_entities_is_refused(tmp_path):
    (tmp_path / "graph.graphml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>')
    with pytest.raises(sf.InputError, match="entities"):
        sf.Graph.load(tmp_path / "graph.graphml")


ODD_VALUES = [None, True, -1, 0, 1, 3, 0.5, 1e308, 10**400, "", "inf", "b0", [], [[]], {}, [7, 7]]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def test_sound_json_with_odd_values_is_refused_or_runs(tmp_path):
    """Damage to bytes is in tests/io/test_fuzz.py, but rarely gets past the parser."""
    chance, path, loaded = random.Random(0), tmp_path / "graph.json", 0
    for member in examples():
        driven(member).save(path)
        if (sound := json.loads(path.read_text()))["functions"]:
            continue  # each load would compile
        for _ in range(12):
            document = copy.deepcopy(sound)
            holder, key = chance.choice(
                list(places(chance.choice([document["blocks"][0]] * 3 + [document])))
            )
            holder[key] = chance.choice(ODD_VALUES)
            path.write_text(json.dumps(document))
            try:
                with np.errstate(all="ignore"):
                    sf.simulate(sf.Graph.load(path, max_dimension=1000), 2, workers=1)
                loaded += 1
            except sf.InputError:
                pass
    assert loaded > 50
