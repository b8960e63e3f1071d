"""The blocks that a `Graph` is wired from. Every port carries a vector.

A block's ports are `in` and `out` unless its entry names others. In a solver's loop, the linear
block G turns the wave c into the wave d, and the nonlinearity m turns d back into c. B is the
problem's matrix, and P is the matrix of its quadratic cost.
"""

from sigflow.graph.blocks import *
