"""The checks of answers to f(x) + g(x) + h(A x)."""
