"""Interior-point steps."""
