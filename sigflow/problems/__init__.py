"""Problem classes, their optimality checks and certificates, and the Result."""
