"""Crossover: from any optimal point of a linear program to an optimal vertex."""
