"""The pieces of a linear predictor, for `regression` and for `terms=` in any factory."""

from bayesalpha.terms.alphabet.letters import BayesA, BayesB, BayesC, BayesCpi, Lasso, Ridge
from bayesalpha.terms.custom import Custom
from bayesalpha.terms.random_effects import Kernel, Pedigree, Random

__all__ = [
    "BayesA",
    "BayesB",
    "BayesC",
    "BayesCpi",
    "Custom",
    "Kernel",
    "Lasso",
    "Pedigree",
    "Random",
    "Ridge",
]
