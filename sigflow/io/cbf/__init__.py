"""The Conic Benchmark Format, in which CBLIB keeps its problems.

A file states: minimise or maximise a linear function of scalars x and symmetric matrices X ⪰ 0,
with x in cones, rows A x + ⟨F, X⟩ + b in cones, and matrices Σ xⱼHⱼ + D ⪰ 0. In the
`ConeProgram`, the packed matrices X follow x, and the packed matrix constraints follow the rows.
The three entries of an EXP cone are reversed, which is the order of an `ExponentialCone`.
"""

from sigflow.io.cbf.reader import read_cbf

__all__ = ["read_cbf"]
