"""Choose an operator and a runtime for a problem, and run them."""
