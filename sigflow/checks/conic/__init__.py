"""The checks of answers to cone programs."""
