"""The Bayesian alphabet for genomic prediction and QTL mapping, as PyMC models."""

from bayesalpha import datasets, simulate, terms
from bayesalpha.analysis.predict import predict
from bayesalpha.analysis.summary import summary
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.io.genotypes import read_genotypes
from bayesalpha.io.phenotypes import read_phenotypes
from bayesalpha.models.alphabet import bayes_a, bayes_b, bayes_c, bayes_cpi, lasso, ridge
from bayesalpha.models.regression import regression
from bayesalpha.sampling.convergence import ConvergenceWarning
from bayesalpha.sampling.plan import steps
from bayesalpha.sampling.sample import sample

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Genotypes",
    "ScaledInvChiSquared",
    "bayes_a",
    "bayes_b",
    "bayes_c",
    "bayes_cpi",
    "datasets",
    "lasso",
    "predict",
    "read_genotypes",
    "read_phenotypes",
    "regression",
    "ridge",
    "sample",
    "simulate",
    "steps",
    "summary",
    "terms",
]
