"""Simulated data whose true values are known."""

from bayesalpha.simulate.crosses import SimulatedCross, cross
from bayesalpha.simulate.populations import Population, population, trait
from bayesalpha.simulate.records import censored, outliers, scores
from bayesalpha.simulate.trial_records import Trials, growth, trials

__all__ = [
    "Population",
    "SimulatedCross",
    "Trials",
    "censored",
    "cross",
    "growth",
    "outliers",
    "population",
    "scores",
    "trait",
    "trials",
]
