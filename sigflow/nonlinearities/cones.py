"""Cones."""

__all__: list[str] = []
