"""Douglas–Rachford splitting: its step, and two variants that build on it."""
