"""Measurements against other solvers. Each module is a command: `python -m benchmarks.NAME`."""
