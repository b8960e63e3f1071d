"""The tuned graph."""

__all__: list[str] = []
