"""PyMC step methods: each reads the point, calls a kernel and returns a new point."""
