"""Smooth losses."""

__all__: list[str] = []
