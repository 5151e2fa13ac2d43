"""Plots of results. Each takes `ax=` and returns it."""

from bayesalpha.plots._lorenz import lorenz
from bayesalpha.plots._qtl import curves, epistasis_map, qtl_profile

__all__ = ["curves", "epistasis_map", "lorenz", "qtl_profile"]
