"""Matched impedances: the interior-point phase of the tuned loop."""

from sigflow.operators.tuned.interior.base import Matching
from sigflow.operators.tuned.interior.choice import matching_for

__all__ = ["Matching", "matching_for"]
