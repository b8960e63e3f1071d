"""Convergence plots. Each returns a matplotlib Figure, and saves it if given a path."""

from sigflow.plots._convergence import convergence
from sigflow.plots._history import history
from sigflow.plots._network import network

__all__ = ["convergence", "history", "network"]
