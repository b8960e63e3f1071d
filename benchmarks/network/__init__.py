"""Networks of agents in the simulator, against NumPy and decent-bench."""
