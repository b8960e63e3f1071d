"""Runs sigflow and its peers side by side, each in a process of its own, under one rule."""

from benchmarks.harness.comparison import Comparison, compare
from benchmarks.harness.rule import Answer, Case, Settings, Verdict
from benchmarks.harness.solvers import SOLVERS, Contender, sigflow

__all__ = [
    "SOLVERS",
    "Answer",
    "Case",
    "Comparison",
    "Contender",
    "Settings",
    "Verdict",
    "compare",
    "sigflow",
]
