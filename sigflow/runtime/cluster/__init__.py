"""Runs the blocks of a partitioned graph on threads, or on the workers of a Dask cluster."""
