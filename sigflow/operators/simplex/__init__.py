"""Pivoting for linear programs: from an optimal point to a vertex, or from nothing to one."""
