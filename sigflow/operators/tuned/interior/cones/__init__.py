"""The cones that interior-point steps know: each gives its own scaling and step length."""
