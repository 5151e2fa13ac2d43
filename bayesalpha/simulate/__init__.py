"""Simulated data whose true values are known."""

from bayesalpha.simulate._cross import SimulatedCross, cross
from bayesalpha.simulate._population import Population, population

__all__ = ["Population", "SimulatedCross", "cross", "population"]
