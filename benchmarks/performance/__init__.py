"""Every target for the default solver's speed, in one table."""
