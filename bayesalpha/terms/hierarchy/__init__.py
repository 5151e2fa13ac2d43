"""The terms of `hierarchical` and `lande_thompson`."""
