"""A graph as a dynamical system: linear, or linear in a loop with maps of bounded slope."""
