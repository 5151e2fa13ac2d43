"""The correlation of marker effects along chromosomes (Gianola et al. 2003).

Everything here has the markers in the order of the map.
"""

import itertools
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, covariance_times

# The share of a deviation's variance that is its own under Gaussian decay. Without it, the matrix
# of close markers is singular.
NUGGET = 1e-4


def levinson(partials: Any, lags: int, xp: ModuleType = np) -> tuple[Any, Any]:
    """Return the rows of L, and the correlations, that these partial autocorrelations give.

    Row k is that of a marker with k before it. Any partials in (-1, 1) give a positive definite
    Toeplitz matrix, and every such matrix arises so. `xp` is NumPy or PyTensor.
    """
    slopes = xp.zeros((0,))
    correlations = xp.zeros((0,))
    variance = 1.0
    rows = [np.eye(lags + 1)[0]]
    for k in range(lags):
        partial = partials[k : k + 1]
        correlation = partial * variance + (slopes * correlations[::-1]).sum()
        correlations = xp.concatenate([correlations, correlation])
        slopes = xp.concatenate([slopes - partial * slopes[::-1], partial])
        variance = variance * (1.0 - partials[k] ** 2)
        rows.append(xp.concatenate([np.ones(1), -slopes, np.zeros(lags - k - 1)]) / variance**0.5)
    return xp.stack(rows), correlations


def partial_autocorrelations(correlations: Floats) -> Floats:
    """Undo `levinson`. The result ends early, at 1 or beyond, if it is not positive definite."""
    partials = np.empty(0)
    for lag in range(1, len(correlations) + 1):
        column = np.append(1.0, correlations[: lag - 1])
        partials = np.append(partials, linalg.solve_toeplitz(column, correlations[:lag])[-1])
        if not abs(partials[-1]) < 1.0:
            break
    return partials


def gaussian_decay(positions: Floats, distance: Any, xp: ModuleType = np) -> Any:
    """Return the correlations exp(-d^2 / distance^2) of one chromosome, with the nugget."""
    smooth = xp.exp(-(((positions[:, None] - positions) / distance) ** 2))
    return (1.0 - NUGGET) * smooth + NUGGET * np.eye(len(positions))


class Chromosomes:
    """Markers on chromosomes, with the form of the correlation within each.

    Parameters
    ----------
    order : array
        The markers' own numbers, in the order of the map.
    starts : array
        Where each chromosome begins in that order, and where the last ends.
    lags : int
        The order of the autoregression: 0 for independence and 1 for AR(1).
    positions : array, optional
        If given, the correlation is Gaussian decay instead.
    each : bool, default False
        Whether each chromosome has its own parameter, under AR(1) or Gaussian decay.
    """

    def __init__(
        self,
        order: ArrayLike,
        starts: ArrayLike,
        lags: int,
        positions: ArrayLike | None = None,
        each: bool = False,
    ) -> None:
        self.each = each
        self.order = np.asarray(order)
        self.starts = np.asarray(starts)
        self.lags = lags
        self.positions = None if positions is None else np.asarray(positions, float)
        self.sizes = np.diff(self.starts)
        self.of_marker: Indices = np.arange(len(self.sizes)).repeat(self.sizes)
        numbers = np.arange(len(self.order))
        self.places: Indices = numbers - self.starts[self.of_marker]
        self.reach = lags if positions is None else int(self.sizes.max()) - 1
        steps = np.arange(self.reach + 1)
        self.indices: Indices = numbers[:, None] - steps * (steps <= self.places[:, None])

    def arguments(self) -> list[Any]:
        """Return what makes an equal object, as plain lists."""
        positions = None if self.positions is None else self.positions.tolist()
        return [
            self.order.tolist(),
            self.starts.tolist(),
            self.lags,
            positions,
            *[True] * self.each,
        ]

    @property
    def n_parameters(self) -> int:
        """The number of parameters of the correlation, and at least one."""
        return len(self.sizes) if self.each else max(1, self.lags)

    def spans(self) -> list[slice]:
        """Return the markers of each chromosome."""
        return list(itertools.starmap(slice, itertools.pairwise(self.starts.tolist())))

    def totals(self, values: Floats) -> Floats:
        """Return the sum of the rows of each chromosome."""
        return np.add.reduceat(values, self.starts[:-1])

    def band(self, span: slice, triangle: Any) -> Any:
        """Return one chromosome's rows of a `Recursion`, given L as a matrix."""
        places = self.places[span, None]
        inside = np.arange(self.reach + 1) <= places
        return triangle[places, self.indices[span] - span.start] * inside

    def own_autoregressions(self, parameters: Any, xp: ModuleType = np) -> Any:
        """Return the rows of L, when each chromosome has its own AR(1) parameter."""
        rho = parameters[self.of_marker] * (self.places > 0)
        return xp.stack([xp.ones_like(rho), -rho], axis=1) / xp.sqrt(1.0 - rho**2)[:, None]

    def recursion(self, parameters: Floats) -> Recursion:
        """Return L for unit variances, given the partial autocorrelations or the distance."""
        if self.positions is None and self.each:
            return Recursion(self.indices, self.own_autoregressions(parameters))
        if self.positions is None:
            rows = levinson(parameters, self.lags)[0]
            return Recursion(self.indices, rows.take(np.minimum(self.places, self.lags), axis=0))
        bands = []
        with one_thread():
            for c, span in enumerate(self.spans()):
                matrix = gaussian_decay(self.positions[span], parameters[c * self.each])
                factor = np.linalg.cholesky(matrix)
                bands.append(self.band(span, linalg.lapack.dtrtri(factor, lower=True)[0]))
        return Recursion(self.indices, np.concatenate(bands))

    def to_line(self, parameters: Floats) -> Floats:
        """Return Fisher's z of each partial autocorrelation, or the logarithm of the distance."""
        return np.arctanh(parameters) if self.positions is None else np.log(parameters)

    def from_line(self, free: Floats) -> Floats:
        """Undo `to_line`."""
        return np.tanh(free) if self.positions is None else np.exp(free)

    def slopes(self, parameters: Floats) -> Floats:
        """Return the derivative of `from_line`, at these parameters."""
        return 1.0 - parameters**2 if self.positions is None else parameters

    def covariance_times(self, parameters: Floats, variances: Floats, values: Floats) -> Floats:
        """Return V values, where each chromosome's block of V has its own variance."""
        scaled = values * variances[self.of_marker, None]
        return covariance_times(self.recursion(parameters), scaled)


class Unstructured(Chromosomes):
    """Markers with any covariance. Its parameter is the Cholesky factor of that matrix."""

    def __init__(self, count: int) -> None:
        super().__init__(np.arange(count), [0, count], count - 1)

    def recursion(self, parameters: Floats) -> Recursion:
        with one_thread():
            inverse = linalg.lapack.dtrtri(parameters, lower=True)[0]
        return Recursion(self.indices, self.band(self.spans()[0], inverse))
