"""What is learnt from a fit."""
