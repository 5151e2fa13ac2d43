"""Plots of results. Each takes `ax=` and returns it."""

from bayesalpha.plots.accuracy import cross_validation, predicted_observed
from bayesalpha.plots.effects import pleiotropy, priors, shrinkage
from bayesalpha.plots.genome import manhattan
from bayesalpha.plots.inequality import lorenz
from bayesalpha.plots.mapping import enrichment, region
from bayesalpha.plots.qtl import curves, epistasis_map, qtl_profile
from bayesalpha.plots.trials import environments, genetic_correlations

__all__ = [
    "cross_validation",
    "curves",
    "enrichment",
    "environments",
    "epistasis_map",
    "genetic_correlations",
    "lorenz",
    "manhattan",
    "pleiotropy",
    "predicted_observed",
    "priors",
    "qtl_profile",
    "region",
    "shrinkage",
]
