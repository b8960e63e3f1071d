"""The ARock solvers."""

__all__: list[str] = []
