"""Primal-dual block coordinate updates: Xu, "Asynchronous parallel primal-dual block coordinate
update methods for affinely constrained convex programs".
"""
