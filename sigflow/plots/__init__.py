"""Convergence plots. Each returns a matplotlib Figure, and saves it if given a path."""

from sigflow.plots._convergence import convergence
from sigflow.plots._history import history

__all__ = ["convergence", "history"]
