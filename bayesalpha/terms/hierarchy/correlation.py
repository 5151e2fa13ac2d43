"""The keywords of `hierarchical` that say how deviations are correlated along a chromosome."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.data.covariances import as_labelled_vector
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.messages import check_choice
from bayesalpha.distributions.priors import (
    CORRELATION,
    POSITIVE,
    Known,
    Prior,
    PriorLike,
    as_prior,
    declare,
    declare_each,
    supported,
)
from bayesalpha.distributions.trait_priors import one_or_each
from bayesalpha.kernels.hierarchy.correlation import (
    Chromosomes,
    gaussian_decay,
    levinson,
    partial_autocorrelations,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.distributions import is_distribution
from bayesalpha.terms.core.unknowns import PublicForm, Unknown, known_number

MAX_CHROMOSOMES = 100  # K, and a cache of genetic values, grow with their number.
MAX_LAGS = 20
MAX_GAUSSIAN = 1000  # Markers on one chromosome: each sweep takes time cubic in their number.
_DEFAULT_LAGS = 3


def _places(table: pd.DataFrame | None, markers: pd.Index, kind: str | None) -> pd.DataFrame:
    if table is None and kind is not None:
        raise ValueError(
            f"correlation={kind!r} needs a map, and the genotypes have none. Pass "
            "Genotypes(values, map)."
        )
    if table is None:
        logger.warning("The genotypes have no map, so all markers count as one chromosome.")
        return pd.DataFrame({"chromosome": "all", "position": 0.0}, markers)
    table = table.loc[markers, ["chromosome", "position"]]
    if (unplaced := table.iloc[:, : 1 if kind is None else 2].isna().any(axis=1)).any():
        raise ValueError(
            f"The map does not place these markers: {name_some(markers[unplaced])}. Place them, or "
            "leave them out of the genotypes."
        )
    return table


def _known_partials(given: Any) -> Floats:
    """Return the partial autocorrelations of the correlations that the user gave as `rho`."""
    correlations = np.atleast_1d(np.asarray(given, float))
    if correlations.ndim != 1 or not len(correlations) or not np.isfinite(correlations).all():
        raise ValueError(
            f"rho must list the correlations at lags 1, 2 and so on, not be {given!r}."
        )
    partials = partial_autocorrelations(correlations)
    if not abs(partials[-1]) < 1.0:
        raise ValueError(
            "rho is not positive definite: no correlation matrix has "
            f"{correlations[: len(partials)]} at lags 1 to {len(partials)}."
        )
    return partials


def _toeplitz(rho: PriorLike, lags: int | None) -> tuple[Known | Prior, int]:
    prior: Known | Prior
    if is_distribution(rho):
        prior = as_prior(rho, "rho", CORRELATION)
        lags = _DEFAULT_LAGS if lags is None else lags
    else:
        prior = Known(_known_partials(rho))
        if lags not in (None, len(prior.value)):
            raise ValueError(f"rho has {len(prior.value)} correlations, but lags is {lags}.")
        lags = len(prior.value)
    if not (isinstance(lags, numbers.Integral) and 1 <= int(lags) <= MAX_LAGS):
        raise ValueError(f"lags must be a whole number from 1 to {MAX_LAGS}, not {lags!r}.")
    return prior, int(lags)


def _distance_prior(chromosomes: Chromosomes, labels: pd.Index) -> PriorLike:
    """Return the default prior of the distance: about the mean gap between markers."""
    assert chromosomes.positions is not None
    if chromosomes.sizes.max() > MAX_GAUSSIAN:
        raise ValueError(
            f"correlation='gaussian' takes at most {MAX_GAUSSIAN:,} markers on a chromosome, and "
            f"{labels[chromosomes.sizes.argmax()]!r} has {chromosomes.sizes.max():,}. Use 'ar1'."
        )
    gaps = np.diff(chromosomes.positions)[chromosomes.places[1:] > 0]
    if not gaps.sum() > 0.0:
        raise ValueError(
            "correlation='gaussian' needs markers at different positions on a chromosome."
        )
    return pm.LogNormal.dist(np.log(gaps.mean()), 1.0)


@dataclass(frozen=True, eq=False)
class Spatial:
    """The chromosomes with their labels, and the prior of each parameter of the correlation."""

    chromosomes: Chromosomes
    labels: pd.Index
    kind: str | None = None
    prior: Known | Prior | None = None

    @classmethod
    def of(
        cls,
        table: pd.DataFrame | None,
        markers: pd.Index,
        kind: str | None,
        rho: PriorLike,
        lags: int | None,
        each: bool = False,
    ) -> "Spatial":
        """Return what the keywords mean for the markers of a map."""
        check_choice("correlation", kind, (None, "ar1", "gaussian", "toeplitz"))
        if (kind is None and rho is not None) or (kind != "toeplitz" and lags is not None):
            keyword = "rho" if lags is None else "lags"
            raise TypeError(f"{keyword} does not apply to correlation={kind!r}.")
        check_choice("rho_per_chromosome", each, (False, True))
        if each and kind not in ("ar1", "gaussian"):
            raise TypeError("rho_per_chromosome needs correlation='ar1' or 'gaussian'.")
        table = _places(table, markers, kind)
        codes, labels = pd.factorize(table["chromosome"])
        if len(labels) > MAX_CHROMOSOMES:
            raise ValueError(
                f"The map has {len(labels):,} chromosomes, and the limit is {MAX_CHROMOSOMES}. "
                "Group the small scaffolds together."
            )
        order = np.lexsort([table["position"].to_numpy(), codes])
        starts = np.append(0, np.cumsum(np.bincount(codes)))
        by_chromosome = labels if each else None
        if kind == "gaussian":
            chromosomes = Chromosomes(order, starts, 0, table["position"].to_numpy()[order], each)
            default = _distance_prior(chromosomes, labels)
            prior = one_or_each(default if rho is None else rho, "rho", POSITIVE, by_chromosome)
            return cls(chromosomes, labels, kind, prior)
        rho = pm.Uniform.dist(-1.0, 1.0) if rho is None else rho
        if kind == "toeplitz":
            prior, lags = _toeplitz(rho, lags)
            return cls(Chromosomes(order, starts, lags), labels, kind, prior)
        if kind == "ar1":
            prior = one_or_each(rho, "rho", CORRELATION, by_chromosome)
            return cls(Chromosomes(order, starts, 1, None, each), labels, kind, prior)
        return cls(Chromosomes(order, starts, 0), labels)

    @classmethod
    def independent(cls, count: int) -> "Spatial":
        """Return independent markers that have no chromosomes."""
        return cls(Chromosomes(np.arange(count), [0, count], 0), pd.Index([]))

    @property
    def name(self) -> str | None:
        """The variable that holds the parameters."""
        return self.kind and ("partial_correlations" if self.kind == "toeplitz" else "rho")

    @property
    def _is_vector(self) -> bool:
        return self.kind == "toeplitz" or self.chromosomes.each

    def typical(self) -> Floats:
        """Return the parameters at their prior mean."""
        if self.prior is None:
            return np.empty(0)
        return self.prior.typical_value() * np.ones(self.chromosomes.n_parameters)

    def _read(self, given: Any) -> Any:
        """Return the parameters, given `rho` as numbers."""
        if self.kind == "toeplitz":
            lags = pd.Index(range(1, self.chromosomes.lags + 1))
            return as_labelled_vector(_known_partials(given), "rho", lags)
        support = POSITIVE if self.kind == "gaussian" else CORRELATION
        if not self.chromosomes.each:
            return known_number(given, "rho", support)
        values = as_labelled_vector(given, "rho", self.labels)
        return np.array([known_number(value, "rho", support) for value in values])

    def _report(self, parameters: Any) -> Any:
        """Undo `_read`."""
        return levinson(parameters, len(parameters))[1] if self.kind == "toeplitz" else parameters

    def unknown(self) -> Unknown:
        """Return the parameters in the form that REML searches over."""
        centre = self.chromosomes.to_line(self.typical())
        shape = -1 if self._is_vector else ()

        def value(free: Floats) -> Floats:
            return self.chromosomes.from_line(centre + 5.0 * np.tanh(free / 5.0)).reshape(shape)

        return Unknown(len(centre), value, PublicForm("rho", self._read, self._report))

    def start(self, rng: np.random.Generator) -> Any:
        """Return scattered parameters, in the shape of their variable."""
        assert isinstance(self.prior, Prior)
        chromosomes = self.chromosomes
        typical = self.typical()
        values = chromosomes.from_line(
            chromosomes.to_line(typical) + rng.uniform(-0.7, 0.7, len(typical))
        )
        values = np.array([supported(self.prior, value) for value in values])
        return values if self._is_vector else values[0]

    def declare(self) -> TensorVariable:
        """Add the parameters to the current model, and return the coefficients of L."""
        chromosomes = self.chromosomes
        if self.prior is None:
            return np.ones((len(chromosomes.order), 1))
        if self.kind == "toeplitz":
            pm.modelcontext(None).add_coord("lag", range(1, chromosomes.lags + 1))
            parameters = declare_each("partial_correlations", self.prior, "lag")
        elif chromosomes.each:
            parameters = declare_each("rho", self.prior, "chromosome")
        else:
            parameters = declare("rho", self.prior)[None]
        if chromosomes.positions is None and chromosomes.each:
            return chromosomes.own_autoregressions(parameters, pt)
        if chromosomes.positions is None:
            rows, correlations = levinson(parameters, chromosomes.lags, pt)
            if self.kind == "toeplitz":
                pm.Deterministic("rho", correlations, dims="lag")
            return rows[np.minimum(chromosomes.places, chromosomes.lags)]
        bands = []
        for c, span in enumerate(chromosomes.spans()):
            distance = parameters[c * chromosomes.each]
            factor = pt.linalg.cholesky(gaussian_decay(chromosomes.positions[span], distance, pt))
            root = pt.linalg.solve_triangular(factor, pt.eye(span.stop - span.start), lower=True)
            bands.append(chromosomes.band(span, root))
        return pt.concatenate(bands)
