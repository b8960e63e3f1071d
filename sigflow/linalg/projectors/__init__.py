"""The forms that a G block can take, and the choice among them."""

from sigflow.linalg.projectors.base import Projector
from sigflow.linalg.projectors.choice import FACTOR_LIMIT, projector, unfactored
from sigflow.linalg.projectors.iterative import IterativeProjector

__all__ = ["FACTOR_LIMIT", "IterativeProjector", "Projector", "projector", "unfactored"]
