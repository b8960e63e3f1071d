"""Dense, sparse and matrix-free maps, factorisations and norms."""
