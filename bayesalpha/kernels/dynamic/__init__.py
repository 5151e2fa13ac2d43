"""QTL for traits that change over time (Min et al. 2011)."""
