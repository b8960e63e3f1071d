"""Models that are fitted to samples."""

__all__: list[str] = []
