"""Partitioned graphs."""

__all__: list[str] = []
