"""The priors of a dynamic model. The defaults come from a rough fit without QTL."""

from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg

from bayesalpha.data.covariances import check_covariance
from bayesalpha.distributions.priors import (
    POSITIVE,
    Known,
    NormalPrior,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    jeffreys_variance,
)
from bayesalpha.distributions.trait_priors import (
    as_covariance_prior,
    as_means_prior,
    recognise_mv_normal,
    wishart_with_mean,
)
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.mixed.fixed_effects import inflations
from bayesalpha.terms.mixed.intercept import PRIOR_SDS

_DF = 4.0
_NO_NOISE = 1e-6  # The residual's share of the variance, where the curves leave it nothing.


class RoughFit:
    """Least squares on the fixed curves, and then each individual's curve about those.

    Parameters
    ----------
    y, rows, basis, weights : array
        Each record's value, individual, row of the basis and weight.
    design : array
        Each individual's row of ones and fixed effects.
    labels : Index
        Of the coefficients.

    Attributes
    ----------
    curves : array
        The fixed curves, with the intercept first.
    variance : float
        Of the records about them.
    spreads : array
        The variance of each of the individuals' own coefficients.
    """

    def __init__(
        self,
        y: Floats,
        rows: Indices,
        basis: Floats,
        weights: Floats,
        design: Floats,
        labels: pd.Index,
    ) -> None:
        self._design = design
        self._labels = labels
        self._n_records = len(y)
        size = basis.shape[1]
        weighted = basis * weights[:, None]
        self._grams = np.zeros((len(design), size, size))
        np.add.at(self._grams, rows, weighted[:, :, None] * basis[:, None])
        self._average = self._grams.sum(axis=0) / len(y)

        def sums(values: Floats) -> Floats:
            return np.column_stack([np.bincount(rows, column * values) for column in weighted.T])

        self.curves = self._least_squares(sums(y))
        residuals = y - ((design @ self.curves)[rows] * basis).sum(axis=1)
        self.variance = float(weights @ residuals**2) / len(y)
        if (
            self.variance <= 1e-24 * float(weights @ y**2) / len(y)
            or len(design) == design.shape[1]
        ):
            beyond = ", beyond the fixed effects" * (design.shape[1] > 1)
            raise ValueError(f"y does not vary between individuals{beyond}.")
        self._sums = sums(residuals)[..., None]
        # Shrunk, so that an individual can have any number of records.
        coefficients = np.linalg.solve(self._grams + 0.1 * self._average, self._sums)[..., 0]
        floor = 1e-8 * self.variance / np.diag(self._average)
        self.spreads = np.maximum(coefficients.var(axis=0), floor)

    def _least_squares(self, sums: Floats) -> Floats:
        """Return the fixed curves. A level with too few times gets the smallest that fits."""
        orthonormal, triangle = np.linalg.qr(self._design)
        units = np.sqrt(np.diag(self._average))
        grams = self._grams / units / units[:, None]
        lhs = np.einsum("ir,is,iab->rasb", orthonormal, orthonormal, grams, optimize=True)
        rhs = orthonormal.T @ sums / units
        solution = np.linalg.lstsq(lhs.reshape(rhs.size, -1), rhs.ravel())[0]
        return linalg.solve_triangular(triangle, solution.reshape(rhs.shape) / units)

    @property
    def centre(self) -> Floats:
        """The mean curve of the individuals."""
        return self._design.mean(axis=0) @ self.curves

    @cached_property
    def _ranks(self) -> Indices:
        """How many coefficients each individual's records can fit."""
        units = np.sqrt(np.diag(self._average))
        return np.linalg.matrix_rank(self._grams / units / units[:, None], hermitian=True)

    @cached_property
    def _inflations(self) -> Floats:
        return inflations(self._design)

    def _empirical_intercept(self) -> PriorLike:
        """Return N(mu_0, Sigma_0) of Min et al. (2011), from each individual's least squares."""
        whole = self._ranks == len(self._labels)
        design = self._design[whole]
        if whole.sum() < design.shape[1] + len(self._labels):
            raise ValueError(
                f"intercept='empirical' fits a curve to each individual, but only {whole.sum()} "
                "have enough times for that."
            )
        own = np.linalg.solve(self._grams[whole], self._sums[whole])[..., 0]
        shift = np.linalg.lstsq(design, own)[0]
        left = own - design @ shift
        covariance = self._inflations[0] ** 2 * left.T @ left / (len(own) - design.shape[1])
        check_covariance(covariance, "The covariance of intercept='empirical'")
        return pm.MvNormal.dist(self.curves[0] + shift[0], covariance)

    def intercept(self, given: PriorLike) -> Known | Prior:
        """Return the prior of the mean curve."""
        if given is None:
            sds = self._inflations[0] * np.sqrt(self.spreads)
            return NormalPrior(pm.Normal.dist(self.curves[0], sds), self.curves[0], sds**-2.0)
        if isinstance(given, str):
            if given != "empirical":
                raise ValueError(f"intercept: the only name is 'empirical', not {given!r}.")
            given = self._empirical_intercept()
        return recognise_mv_normal(as_means_prior(given, "intercept", self._labels))

    @property
    def fixed_errors(self) -> Floats:
        """Rough standard errors of the fixed effects' coefficients."""
        return np.outer(self._inflations[1:], np.sqrt(self.spreads / len(self._design)))

    def fixed_effects(self, given: PriorLike, labels: pd.Index) -> Known | Prior | None:
        """Return the prior of the other fixed curves, if there are any."""
        if not len(labels):
            if given is not None:
                raise TypeError("fixed_effects is given, but the formula has no fixed effects.")
            return None
        if given is not None:
            return as_means_prior(given, "fixed_effects", labels, self._labels)
        total = self.spreads + (self._design @ self.curves).var(axis=0)
        sds = PRIOR_SDS * np.outer(self._inflations[1:], np.sqrt(total))
        return NormalPrior(pm.Normal.dist(0.0, sds), 0.0 * sds, sds**-2.0)

    def covariance(self, given: PriorLike) -> Known | Prior:
        """Return the prior of the covariance of the individuals' deviations."""
        if given is None:
            return wishart_with_mean(np.diag(0.5 * self.spreads), _DF)
        return as_covariance_prior(given, "individual_covariance", self._labels)

    def noise(self, given: PriorLike) -> Known | Prior:
        """Return the prior of the residual variance."""
        has_spare_records = self._n_records > self._ranks.sum()
        if given is None and has_spare_records:
            return chi_squared_with_mean(0.5 * self.variance, _DF)
        if given is None:
            return Known(_NO_NOISE * self.variance)
        if not isinstance(given, str):
            return as_prior(given, "residual_variance", POSITIVE)
        if given != "jeffreys":
            raise ValueError(f"residual_variance: the only name is 'jeffreys', not {given!r}.")
        if not has_spare_records:
            raise ValueError(
                "residual_variance='jeffreys' gives an improper posterior, because no individual "
                "has more records than its curve can fit. Lower the order, or use a proper prior."
            )
        return jeffreys_variance(0.5 * self.variance)
