"""Convergence plots."""
