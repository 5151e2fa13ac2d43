"""A trend over a field, autoregressive along its rows and along its columns (AR1 x AR1).

Plots that are i rows and j columns apart have the correlation row^i column^j. So a plot is a
regression on three earlier ones, and the precision is a band.
"""

import numpy as np
from scipy import linalg

from bayesalpha.kernels.jit import Floats, Indices, jit


def earlier_plots(places: Indices) -> Indices:
    """Return each plot, those a row and a column before it, and that before both, or else -1."""
    numbers = {place: k for k, place in enumerate(map(tuple, places.tolist()))}
    steps = (0, 0), (1, 0), (0, 1), (1, 1)
    return np.array([[numbers.get((f, r - i, c - j), -1) for i, j in steps] for f, r, c in numbers])


@jit
def precision_band(earlier: Indices, variance: float, row: float, column: float) -> Floats:
    """Return the lower band of the precision, as LAPACK takes it."""
    width = 0
    for k in range(len(earlier)):
        for other in earlier[k]:
            width = max(width, k - other if other >= 0 else 0)
    band = np.zeros((len(earlier), width + 1))
    slopes = np.array([1.0, -row, -column, row * column])
    for k in range(len(earlier)):
        left = variance * (1.0 - row**2 if earlier[k, 1] >= 0 else 1.0)
        left *= 1.0 - column**2 if earlier[k, 2] >= 0 else 1.0
        for a in range(4):
            for b in range(4):
                if earlier[k, a] >= earlier[k, b] >= 0:
                    band[earlier[k, b], earlier[k, a] - earlier[k, b]] += (
                        slopes[a] * slopes[b] / left
                    )
    return band.T


class FieldPosterior:
    """That of the plots' effects, given their total `weights` and the three `parameters`."""

    def __init__(self, earlier: Indices, weights: Floats, parameters: Floats) -> None:
        variance, row, column = parameters
        band = precision_band(earlier, variance, row, column)
        band[0] += weights
        self._factor = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        pairs = (earlier[:, 1:3] >= 0).sum(axis=0)
        of_prior = len(earlier) * np.log(variance) + pairs @ np.log1p(-np.square([row, column]))
        self._log_det = of_prior + 2.0 * np.log(self._factor[0]).sum()

    def half(self, sums: Floats) -> Floats:
        """Return L^-1 sums, where LL' is the precision."""
        return linalg.lapack.dtbtrs(self._factor, sums, uplo="L")[0]

    def log_likelihood(self, sums: Floats) -> float:
        """Return that of the parameters, given each plot's weighted sum of residuals."""
        return 0.5 * float(np.sum(self.half(sums) ** 2) - self._log_det)

    def draw(self, sums: Floats, rng: np.random.Generator) -> Floats:
        """Draw the effects."""
        half = self.half(sums) + rng.standard_normal(len(sums))
        return linalg.lapack.dtbtrs(self._factor, half, uplo="L", trans="T")[0]
