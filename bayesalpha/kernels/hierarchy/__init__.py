"""Marker effects that are correlated along chromosomes (Gianola et al. 2003)."""
