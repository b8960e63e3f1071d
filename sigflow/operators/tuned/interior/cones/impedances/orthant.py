"""The impedance of nonnegative entries, which is diagonal."""

import numpy as np

from sigflow._jit import Vector


class OrthantImpedance:
    """H = v / u."""

    def __init__(self, size: int) -> None:
        self.centre = self.point = self.diagonal = self._root = np.ones(size)

    def match(self, u: Vector, v: Vector) -> bool:
        self.diagonal = v / u
        self._root, self.point = np.sqrt(self.diagonal), np.sqrt(u * v)
        return bool((self.point > 0).all())

    def scale(self, x: Vector, out: Vector) -> None:
        """out = W x."""
        np.multiply(self._root, x, out=out)

    def centring(self, target: float, du: Vector, dv: Vector, out: Vector) -> None:
        out[:] = (target - du * dv) / self.point - self.point

    def extremes(self, change: Vector) -> tuple[float, float]:
        ratios = change / self.point
        return float(ratios.min(initial=np.inf)), float(ratios.max(initial=-np.inf))
