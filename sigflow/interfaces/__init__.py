"""Doors for SciPy, CVXPY and scikit-learn programs."""
