"""What several splittings are built from."""
