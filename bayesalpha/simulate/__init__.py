"""Simulated data whose true values are known."""

from bayesalpha.simulate.breeding import BreedingProgram, breeding_program
from bayesalpha.simulate.crosses import SimulatedCross, cross
from bayesalpha.simulate.populations import Population, population, trait
from bayesalpha.simulate.records import censored, outliers, scores
from bayesalpha.simulate.trial_records import Trials, growth, trials

__all__ = [
    "BreedingProgram",
    "Population",
    "SimulatedCross",
    "Trials",
    "breeding_program",
    "censored",
    "cross",
    "growth",
    "outliers",
    "population",
    "scores",
    "trait",
    "trials",
]
