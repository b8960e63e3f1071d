"""Checks of answers on the user's own data: optimality, infeasibility and unboundedness."""
