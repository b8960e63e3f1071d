"""The operator protocol, and a folder for each family of algorithms."""
