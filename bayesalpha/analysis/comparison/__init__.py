"""Comparing methods: leave-one-out densities, and cross-validation."""
