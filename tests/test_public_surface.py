"""Released names are kept for good. `python -m tests.test_public_surface` prints today's list."""

import argparse
import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

import sigflow as sf
from sigflow.cli import main

PINNED = Path(__file__).with_name("public_surface.txt")
# The classes whose methods users call or override. Those of the others serve the package.
WITH_METHODS = {
    *("Graph", "Solver", "Stream", "Status", "Block", "CachedProduct", "Cone", "CoordinateMethod"),
    *("CoordinateOperator", "Nonlinearity", "Result", "Separable"),
}
# In 0.1.0 this class had only `object.__init__`, which shows these two and refuses any value.
NEVER_TAKEN = {"sigflow.blocks.Input(args)", "sigflow.blocks.Input(kwargs)"}


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        is_positional = each.kind is each.POSITIONAL_OR_KEYWORD
        if each.name not in ("self", "cls"):
            yield f"{name}({each.name}{f' at {place}' if is_positional else ''})"


def described(name, thing):
    yield name
    if isinstance(thing, enum.EnumType):
        yield from (f"{name}.{each.name} = {each.value}" for each in thing)
    elif inspect.ismodule(thing):
        members = vars(thing).items()
        unlisted = [key for key, each in members if key[0] != "_" and not inspect.ismodule(each)]
        for member in getattr(thing, "__all__", unlisted):
            yield from described(f"{name}.{member}", getattr(thing, member))
    elif inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        yield from arguments(name, thing.__init__)
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{each.name}" for each in dataclasses.fields(thing))
        for member, value in vars(thing).items() if thing.__name__ in WITH_METHODS else ():
            # A record's number fields become attributes only when it is first made.
            if not member.startswith("_") and member not in vars(thing).get("_slots", ()):
                yield from described(f"{name}.{member}", getattr(value, "__func__", value))


def flags():
    for command in main._COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"sigflow.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            yield from (
                f"sigflow {command} {flag}" for flag in action.option_strings or [action.dest]
            )


def surface():
    interfaces = [f"sigflow.interfaces.{name}" for name in ("cvxpy", "sklearn")]
    modules = [sf, *map(importlib.import_module, interfaces)]
    names = [line for module in modules for line in described(module.__name__, module)]
    methods = (f"method={name}" for name in sf.solving.methods.base.method_names())
    return {*names, *methods, *flags()}


def test_the_surface_is_the_pinned_one():
    pinned, today = set(PINNED.read_text().splitlines()), surface() | NEVER_TAKEN
    assert pinned - today == set(), "a released name has gone"
    assert today - pinned == set(), "pin a new name only if it can be kept for good"


if __name__ == "__main__":
    print(*sorted(surface() | NEVER_TAKEN), sep="\n")
