"""The checks of answers to linear and quadratic programs."""
