"""Primal-dual splitting: its step, and what each kind of problem supplies to it."""
