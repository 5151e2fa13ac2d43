"""The variables of a factor model, as its update reads them."""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free, Slot


def _log_density(rho: float, count: int, size: int, of_means: float, of_rest: float) -> float:
    """Return that of `count` factors' standardised loadings, given their sums of squares."""
    large, small = 1.0 + (size - 1) * rho, 1.0 - rho  # The eigenvalues of their correlations.
    log_det = count * (math.log(large) + (size - 1) * math.log(small))
    return -0.5 * (log_det + of_means / large + of_rest / small)


class LoadingsPrior(NamedTuple):
    """A factor's loadings are normal with these `sds`, and one `correlation` between any two."""

    sds: Floats
    correlation: Slot
    unknown: Parameter | None

    def precision(self, point: Point) -> Floats:
        """Return the inverse of their covariance."""
        size = len(self.sds)
        rho = self.correlation.get(point)
        inverse = (np.eye(size) - rho / (1.0 + (size - 1) * rho)) / (1.0 - rho)
        return inverse / np.outer(self.sds, self.sds)

    def draw_correlation(self, point: Point, loadings: Floats, rng: np.random.Generator) -> Point:
        """Return the point after a slice step of the correlation, if we draw it."""
        unknown = self.unknown
        if unknown is None:
            return point
        standard = loadings / self.sds
        count, size = standard.shape
        of_means = size * float(np.sum(standard.mean(axis=1) ** 2))
        of_rest = float(np.sum(standard**2)) - of_means

        def log_density(move: float, old: float) -> float:
            if not 0.0 < (rho := old + move) < 1.0:
                return -math.inf
            return unknown.log_prior(point, rho) + _log_density(rho, count, size, of_means, of_rest)

        old = unknown.slot.get(point)
        return unknown.slot.put(point, old + slice_step(log_density, 0.5, rng, old))


class Loadings(NamedTuple):
    """Factors by environments. They have a `prior` if we draw them."""

    slot: Slot
    n_factors: int
    prior: LoadingsPrior | None = None


class Scaled(NamedTuple):
    """Factors whose loadings are `pattern` times the root of one variance."""

    pattern: Floats
    variance: Slot
    unknown: Parameter | None


class Variances(NamedTuple):
    """One for each environment. If we draw them, they have a prior with `df` and `scales`."""

    slot: Slot
    df: float | None = None
    scales: Slot = Slot(0.0)


class FactorModel(NamedTuple):
    """The variables of the genetic values in a trial."""

    coefficients: Free
    loadings: Loadings
    scaled: list[Scaled]
    specific: Variances

    def all_loadings(self, point: Point) -> Floats:
        """Return environments by factors, with the scaled factors last."""
        scaled = [math.sqrt(part.variance.get(point)) * part.pattern for part in self.scaled]
        return np.ascontiguousarray(np.hstack([self.loadings.slot.get(point).T, *scaled]))
