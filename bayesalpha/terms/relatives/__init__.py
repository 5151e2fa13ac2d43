"""Single-step models, and the rest of the animal model."""
