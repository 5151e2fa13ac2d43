"""How the records depend on the linear predictor, for `likelihood=`."""

from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.likelihoods.options import Censored, Ordinal, StudentT

__all__ = ["Censored", "Likelihood", "Ordinal", "StudentT"]
