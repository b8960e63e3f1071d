"""Programs to learn from. Run one with `python -m demos.NAME [--quick] [--output DIR]`."""
