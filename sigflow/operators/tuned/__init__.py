"""The default solver: a schedule, and a folder for each of its stages."""
