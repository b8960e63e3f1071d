"""Ready-made problems, for `solve` or `synthesize`.

x is the vector of unknowns. In a learning model, A has a row aᵢ for each sample.
"""

from sigflow.problems.models import *
