"""The compiled simulator.

A graph is translated into a `Circuit` of a few kinds of step, which are compiled once and called
by address. A tick pushes only the entries that changed through the steps, and a delay pulls only
the entries that fire through the entrywise steps before it.
"""
