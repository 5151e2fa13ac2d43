"""How the records depend on the linear predictor, for `likelihood=`."""

from bayesalpha.likelihoods.likelihood import Likelihood

__all__ = ["Likelihood"]
