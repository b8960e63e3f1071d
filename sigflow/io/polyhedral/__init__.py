"""What MPS and LP files share: a linear or quadratic program with named rows and columns."""
