"""One published splitting to a file, or to a folder if it has variants. `parts` serves them."""
