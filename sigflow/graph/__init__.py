"""Signal-flow graphs, lowest first: the circuit, blocks, wiring, passes, back ends and `Graph`."""
