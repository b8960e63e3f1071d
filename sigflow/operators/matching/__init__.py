"""Matched impedances: the interior-point phase of the tuned loop."""

from sigflow.operators.matching.base import Matching
from sigflow.operators.matching.choice import matching_for

__all__ = ["Matching", "matching_for"]
