"""Problem classes, ready-made models, and the Result."""
