"""Scores, censored records, heavy tails and groups of residuals."""
