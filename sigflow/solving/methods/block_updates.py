"""Primal-dual block coordinate updates."""

__all__: list[str] = []
