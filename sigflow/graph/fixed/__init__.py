"""A graph in integer arithmetic: its blocks, the scale of each signal, and the report on both."""
