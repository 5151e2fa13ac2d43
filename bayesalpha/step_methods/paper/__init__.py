"""The steps of `algorithm="paper"`, which hand a chain to the plain kernels."""
