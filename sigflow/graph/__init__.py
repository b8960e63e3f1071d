"""Blocks, the graph, its synthesis, passes, lowering and drawing."""
