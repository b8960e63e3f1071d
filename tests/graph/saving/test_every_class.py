"""A new block, nonlinearity or transform fails here until tests/support/saved_graphs.py has it."""

import importlib
import inspect
import json
import pkgutil
import re

import pytest

import sigflow as sf
from sigflow.graph.saving.recipes import CLASSES, constructor_parameters, maker, parameters
from tests.support.saved_graphs import FUNCTIONS, assert_same_bits, driven, examples

EXAMPLES = examples()
# Bases; what no graph can hold; and what is saved as something else, as a nested graph is.
NEVER_NAMED = {"Modulus", "Memory", "Memoryless", "IntervalCone", "Nested", "Rounding"}


def descendants(kind):
    return {each for child in kind.__subclasses__() for each in (child, *descendants(child))}


def test_every_block_and_nonlinearity_of_the_package_can_be_named():
    for module in pkgutil.walk_packages(sf.__path__, "sigflow."):
        if not module.name.startswith(("sigflow.__main__", "sigflow.interfaces.")):
            importlib.import_module(module.name)
    kinds = descendants(sf.blocks.Block) | descendants(sf.nonlinearities.Nonlinearity)
    names = {
        kind.__name__
        for kind in kinds
        if not inspect.isabstract(kind) and not kind.__name__.startswith("_")
        if kind.__module__.startswith("sigflow.")
        if hasattr(importlib.import_module(kind.__module__), kind.__name__)  # not a doctest's
    }
    assert names - NEVER_NAMED - set(CLASSES) == set(), "give it a recipe in saving/recipes.py"


def test_every_class_has_an_example(tmp_path):
    graph = driven(*EXAMPLES)
    graph.tuning = sf.methods.TunedGraph()
    graph.save(tmp_path / "all.json")
    named = set(re.findall(r'"type": "(\w+)"', (tmp_path / "all.json").read_text()))
    assert set(CLASSES) - named == set(), "add an example to tests/support/saved_graphs.py"


@pytest.mark.parametrize("kind", [each for each in CLASSES.values() if maker(each) is not each])
def test_a_maker_of_a_public_class_keeps_up_with_its_constructor(kind):
    if kind.__name__ in dir(sf.blocks) + dir(sf.nonlinearities):
        assert set(constructor_parameters(kind)) - {"names"} <= set(parameters(kind))


@pytest.mark.parametrize("member", EXAMPLES, ids=repr)
def test_an_example_comes_back_with_the_same_bits_and_the_same_file(member, tmp_path):
    graph = driven(member)
    graph.save(tmp_path / "first.json")
    twin = sf.Graph.load(tmp_path / "first.json", FUNCTIONS)
    twin.save(tmp_path / "second.json")

    assert_same_bits(graph, twin)
    assert [repr(each) for each in twin.blocks.values()] == list(map(repr, graph.blocks.values()))
    assert str(twin.analyze()) == str(graph.analyze())
    first, second = ((tmp_path / f"{name}.json").read_text() for name in ("first", "second"))
    assert first == second
    json.loads(first, parse_constant=pytest.fail)
