"""Splittings of composite problems."""

__all__: list[str] = []
