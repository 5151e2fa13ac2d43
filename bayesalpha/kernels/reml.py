"""Restricted maximum likelihood for multi-trait ridge, with any pattern of missing records."""

import numpy as np
from scipy import linalg, optimize

from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.matrices import from_free, to_free, triangle

_BOUND = 7.0  # On the free coordinates: it keeps a covariance from becoming exactly singular.


def estimate_covariances(
    kernel: Floats, y: Floats, known: tuple[Floats | None, Floats | None]
) -> list[Floats]:
    """Return G and R under y ~ N(trait means, G (x) kernel + R (x) I), holding any that is known.

    `kernel` is records by records, and `y` is records by traits with NaN for missing cells.
    """
    records, traits = np.nonzero(~np.isnan(y))
    sds, size, unit = np.nanstd(y, axis=0), y.shape[1], np.diag(kernel).mean()
    values, means = ((y - np.nanmean(y, axis=0)) / sds)[records, traits], np.eye(size)[traits]
    kernels = [kernel[np.ix_(records, records)] / unit, records[:, None] == records]
    scales = [np.outer(sds, sds) / unit, np.outer(sds, sds)]
    unknown, (rows, columns) = [k for k in (0, 1) if known[k] is None], triangle(size)

    def covariances(free: Floats) -> list[Floats]:
        factors = iter(from_free(free.reshape(len(unknown), -1)))
        return [
            (root := next(factors)) @ root.T if given is None else given / scale
            for given, scale in zip(known, scales, strict=True)
        ]

    def deviance(free: Floats) -> tuple[float, Floats]:
        parts = zip(covariances(free), kernels, strict=True)
        factor = linalg.cho_factor(sum(c[np.ix_(traits, traits)] * k for c, k in parts))
        projection = linalg.cho_solve(factor, np.eye(len(values)))
        weighted = projection @ means
        projection -= weighted @ np.linalg.solve(means.T @ weighted, weighted.T)
        scores = projection @ values
        total = 2.0 * np.log(np.diag(factor[0])).sum() + np.linalg.slogdet(means.T @ weighted)[1]
        projection -= np.outer(scores, scores)
        gradient = []
        for k, root in zip(unknown, from_free(free.reshape(len(unknown), -1)), strict=True):
            by_cell = 2.0 * means.T @ (projection * kernels[k]) @ means @ root
            gradient += [(by_cell * root).sum(axis=1), by_cell[rows, columns] * root[rows, rows]]
        return total + values @ scores, np.concatenate(gradient)

    start = np.tile(to_free(np.sqrt(0.5) * np.eye(size)), len(unknown))
    bounds = [
        (-_BOUND, _BOUND) if k % (len(start) // len(unknown)) < size else (None, None)
        for k in range(len(start))
    ]
    best = optimize.minimize(deviance, start, jac=True, bounds=bounds, options={"ftol": 1e-11})
    if best.status == 1:
        raise RuntimeError(f"REML did not converge: {best.message}")
    return [matrix * scale for matrix, scale in zip(covariances(best.x), scales, strict=True)]
