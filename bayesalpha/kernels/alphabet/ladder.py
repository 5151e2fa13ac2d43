"""A ladder of probits, by which annotations change the probabilities of the classes.

Rung k is the step from class k to the classes above it. A marker that has reached it goes on with
the probability Phi(height), where height = intercept_k + annotations @ slopes_k. This is the
prior of SBayesRC (Zheng et al. 2024). Arrays have a row for each class or rung.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayesalpha.kernels.jit import Floats

_SMALLEST = 1e-100
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


def intercepts_of(probs: Floats) -> Floats:
    """Return the heights of the rungs at which the classes have these probabilities."""
    reached = np.cumsum(probs[::-1], axis=0)[::-1]
    stays = probs[:-1] / reached[:-1]
    climbs = reached[1:] / reached[:-1]
    return np.where(stays < climbs, -special.ndtri(stays), special.ndtri(climbs))


def probs_at(heights: Floats) -> Floats:
    """Undo `intercepts_of`."""
    tails = special.ndtr(-np.abs(heights))
    probs = np.ones((len(heights) + 1, *heights.shape[1:]))
    for k, (height, tail) in enumerate(zip(heights, tails, strict=True)):
        probs[k + 1] = probs[k] * np.where(height < 0.0, tail, 1.0 - tail)
        probs[k] *= np.where(height < 0.0, 1.0 - tail, tail)
    return np.maximum(probs, _SMALLEST)


class Probit(NamedTuple):
    """The conditional of one rung's coefficients b, given the classes.

    Its log density is sum(counts * log Phi(rows @ b)) - sum(precisions * (b - means)^2) / 2. A
    marker that stays on the rung has the negative of its row. Only the `free` coefficients move.
    """

    rows: Floats
    counts: Floats
    means: Floats
    precisions: Floats
    free: np.ndarray


class _Tangent(NamedTuple):
    """The log density at a point, and the normal that Newton's method gives there."""

    log_density: float
    centre: Floats
    root: Floats  # The upper Cholesky factor of its precision.

    def log_proposal(self, values: Floats) -> float:
        distances = self.root @ (values - self.centre)
        return float(np.log(self.root.diagonal()).sum() - 0.5 * distances @ distances)


def _tangent(probit: Probit, coefficients: Floats) -> _Tangent:
    rows, counts, means, precisions, free = probit
    heights = rows @ coefficients
    log_probs = special.log_ndtr(heights)
    hazards = np.exp(-0.5 * heights**2 - _LOG_ROOT_TWO_PI - log_probs)
    pulls = precisions * (coefficients - means)
    gradient = (counts * hazards) @ rows - pulls
    weights = np.maximum(counts * hazards * (hazards + heights), 0.0)
    curvature = (rows.T * weights) @ rows + np.diag(precisions)
    root = np.linalg.cholesky(curvature[free][:, free]).T
    step = linalg.cho_solve((root, False), gradient[free], check_finite=False)
    log_density = counts @ log_probs - 0.5 * pulls @ (coefficients - means)
    return _Tangent(log_density, coefficients[free] + step, root)


def draw_rung(probit: Probit, old: Floats, rng: np.random.Generator) -> Floats:
    """Return new coefficients, by Metropolis-Hastings with Newton's proposal (Gamerman 1997).

    It has no latent normals, which would hold the coefficients still when few markers climb.
    """
    here = _tangent(probit, old)
    normals = rng.standard_normal(len(here.centre))
    new = old.copy()
    new[probit.free] = here.centre + linalg.solve_triangular(here.root, normals, check_finite=False)
    there = _tangent(probit, new)
    log_ratio = there.log_density - here.log_density
    log_ratio += there.log_proposal(old[probit.free]) - here.log_proposal(new[probit.free])
    return new if -rng.standard_exponential() < log_ratio else old
