"""Plots of results. Each takes `ax=` and returns it."""

from bayesalpha.plots._accuracy import cross_validation, predicted_observed
from bayesalpha.plots._effects import pleiotropy, priors, shrinkage
from bayesalpha.plots._genome import manhattan
from bayesalpha.plots._lorenz import lorenz
from bayesalpha.plots._qtl import curves, epistasis_map, qtl_profile

__all__ = [
    "cross_validation",
    "curves",
    "epistasis_map",
    "lorenz",
    "manhattan",
    "pleiotropy",
    "predicted_observed",
    "priors",
    "qtl_profile",
    "shrinkage",
]
