"""The fast path for a loss or a quadratic with a simple penalty."""
