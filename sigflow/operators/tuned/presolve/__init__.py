"""Presolve: reductions that every stage works behind."""
