"""Loops whose parts each keep a copy of x, and must come to agree."""
