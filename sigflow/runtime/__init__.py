"""What iterates an operator, and the one controller that stops it."""
