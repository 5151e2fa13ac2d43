"""Simulated data whose true values are known."""

from bayesalpha.simulate.crosses import SimulatedCross, cross
from bayesalpha.simulate.populations import Population, population

__all__ = ["Population", "SimulatedCross", "cross", "population"]
