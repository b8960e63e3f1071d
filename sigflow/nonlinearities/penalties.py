"""Penalties."""

__all__: list[str] = []
