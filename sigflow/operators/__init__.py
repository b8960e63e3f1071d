"""The operator protocol, and one file for each splitting."""
