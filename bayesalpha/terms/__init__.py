"""The pieces of a linear predictor, for `regression` and for `terms=` in any factory."""

from bayesalpha.terms._alphabet import BayesA, BayesB, BayesC, BayesCpi, Lasso, Ridge
from bayesalpha.terms._custom import Custom
from bayesalpha.terms._levels import Kernel, Pedigree, Random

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
