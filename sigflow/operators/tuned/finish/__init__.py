"""The exact finish: one solve, once the active set is known."""
