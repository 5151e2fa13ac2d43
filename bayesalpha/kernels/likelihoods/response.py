"""The response that the terms of one trait are fitted to, where that is not y itself."""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.likelihoods.dispersion import Dispersion, draw_working_residuals
from bayesalpha.kernels.likelihoods.intervals import fill_liabilities


class Observations(NamedTuple):
    """What the records say. An exact one has equal bounds.

    A score has its category, and the `cuts` give its bounds. Other traits have no categories.
    """

    lower: Floats
    upper: Floats
    categories: Indices
    cuts: Floats
    is_dispersed: bool  # False if all records have one residual variance, over their weights.
    dispersion: Dispersion


@jit
def residual_sds(observations: Observations, noise: float) -> Floats:
    """Return each record's residual sd, apart from any latent weight."""
    dispersion = observations.dispersion
    sds = np.empty(len(dispersion.weights))
    for i in range(len(sds)):
        own = dispersion.variances[dispersion.groups[i]] if observations.is_dispersed else noise
        sds[i] = math.sqrt(own / dispersion.weights[i])
    return sds


@jit
def draw_residuals(
    observations: Observations, predictor: Floats, noise: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Draw the response. Return it less the predictor, and its residual variance."""
    lower, upper, categories, cuts, is_dispersed, dispersion = observations
    for i in range(len(categories)):
        lower[i] = cuts[categories[i]]
        upper[i] = cuts[categories[i] + 1]
    residuals = np.empty(len(predictor))
    fill_liabilities(predictor, residual_sds(observations, noise), lower, upper, rng, residuals)
    for i in range(len(residuals)):
        residuals[i] -= predictor[i]
    if is_dispersed:
        noise = draw_working_residuals(dispersion, residuals, rng)
    return residuals, noise
