"""Semismooth Newton steps, for an ℓ1 cost under equalities."""
