"""The loop d = G c, c = m(d), a block of ports at a time."""
