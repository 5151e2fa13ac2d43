"""Genetic values that vary between environments, or over time."""
