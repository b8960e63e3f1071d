"""Passes from graph to graph. Each leaves its argument as it was, and keeps every signal's name."""
