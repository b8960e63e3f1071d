"""The dual simplex method as a stage, for linear programs that need few and sparse pivots."""
