"""BayesCpi on two markers under any likelihood, with its exact posterior on a grid."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.support import checks

GENOTYPES = pd.DataFrame(
    {"m1": [0, 2, 1, 0, 2, 1, 2, 0, 1, 2], "m2": [1, 0, 2, 2, 1, 0, 2, 0, 1, 1]}, list("abcdefghij")
)
# The records are in another order than the genotypes. Some repeat, and "j" has none.
IDS = pd.Index(list("cabihgfedacb"))
COUNTS = pd.Series([2, 0, 5, 1, 1, 6, 3, 3, 1, 2, 2, 4], IDS)
BINARY = pd.Series([1, 0, 1, 0, 0, 1, 1, 0, 0, 1, 0, 1], IDS)

INTERCEPT_SD = 3.0
DF = 4.0
# The default for a genetic variance of 0.5, when pi has the mean 0.5.
SCALE = 0.5 / (0.5 * GENOTYPES.loc[IDS.unique()].var(ddof=0).sum()) * (DF - 2) / DF


def poisson(y, predictor):
    return y * predictor - np.exp(predictor) - special.gammaln(y + 1.0)


def probit(y, predictor):
    return special.log_ndtr((2 * y - 1) * predictor)


def centred(ids, fitted=IDS):
    return (GENOTYPES - GENOTYPES.loc[fitted.unique()].mean()).loc[ids].to_numpy()


def posterior(y, log_likelihood):
    """Return the probability of each node, and its intercept, effects and indicators.

    With their variance integrated out the effects are Student's t, and under a uniform pi the
    indicators are beta-binomial.
    """
    axis = 0.6 * np.sinh(np.linspace(-3.5, 3.5, 47))
    widths = np.gradient(axis)
    parts = []
    for pattern in itertools.product([0, 1], repeat=2):
        used = [0, *(1 + np.flatnonzero(pattern))]
        places = np.array(list(itertools.product(range(len(axis)), repeat=len(used))))
        nodes = np.zeros((len(places), 3))
        nodes[:, used] = axis[places]
        count = sum(pattern)
        log_prior = stats.norm.logpdf(nodes[:, 0], 0.0, INTERCEPT_SD)
        log_prior += special.betaln(1 + count, 3 - count) + np.log(widths[places]).sum(axis=1)
        if count:
            student = stats.multivariate_t(np.zeros(count), SCALE * np.eye(count), df=DF)
            log_prior += student.logpdf(nodes[:, used[1:]])
        predictors = nodes[:, :1] + nodes[:, 1:] @ centred(y.index, y.index).T
        log_weights = log_prior + log_likelihood(y.to_numpy(), predictors).sum(axis=1)
        parts.append(np.column_stack([log_weights, nodes, np.tile(pattern, (len(nodes), 1))]))
    table = np.vstack(parts)
    return special.softmax(table[:, 0]), table[:, 1], table[:, 2:4], table[:, 4:]


def _statistics(intercept, effects, included, pi, log_variance):
    coefficients = np.column_stack([intercept, effects])
    return np.column_stack([coefficients, coefficients**2, included, pi, log_variance])


def exact(y, log_likelihood):
    """Return the posterior means of the statistics. The first three are the coefficients'."""
    weights, intercept, effects, included = posterior(y, log_likelihood)
    counts = included.sum(axis=1)
    squares = (effects**2).sum(axis=1) + DF * SCALE
    log_variance = np.log(squares / 2) - special.digamma((DF + counts) / 2)
    return weights @ _statistics(intercept, effects, included, (3 - counts) / 4, log_variance)


def z_scores(idata, intercept, y, log_likelihood):
    """Return how far each mean of one chain is from the exact one, in Monte Carlo errors."""
    names = intercept, "marker_effects", "included", "pi", "marker_variance"
    *draws, variance = (idata.posterior[name].values[0] for name in names)
    found = checks.estimates(dict(enumerate(_statistics(*draws, np.log(variance)).T)))
    return {
        k: (found[k][0] - mean) / found[k][1] for k, mean in enumerate(exact(y, log_likelihood))
    }
