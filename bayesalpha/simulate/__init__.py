"""Simulated data whose true values are known."""

from bayesalpha.simulate.crosses import SimulatedCross, cross
from bayesalpha.simulate.populations import Population, population, trait
from bayesalpha.simulate.records import censored, outliers, scores

__all__ = [
    "Population",
    "SimulatedCross",
    "censored",
    "cross",
    "outliers",
    "population",
    "scores",
    "trait",
]
