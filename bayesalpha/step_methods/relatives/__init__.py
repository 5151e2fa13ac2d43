"""The updates of single-step models, and of correlated effects."""
