"""The updates of normal effects: ridge, pedigrees, and fixed and random effects."""
