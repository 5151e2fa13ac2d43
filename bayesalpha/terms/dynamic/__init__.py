"""The parts of `dynamic_qtl`."""
