"""The compiled simulator.

Each operation of a circuit becomes a step. The few kinds of step are compiled once, and called by
address. A tick pushes only the entries that changed through the steps, and a delay pulls only the
entries that fire through the entrywise steps before it.
"""
