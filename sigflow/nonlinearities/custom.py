"""Nonlinearities from a user's own Python function."""

__all__: list[str] = []
