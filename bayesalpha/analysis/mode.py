"""The LASSO without MCMC."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.equations import Equations
from bayesalpha.analysis.regressions import as_regression
from bayesalpha.analysis.reml import known_value
from bayesalpha.kernels.alphabet.lasso_mode import approximate_sds, ascend
from bayesalpha.kernels.genotypes.matrix import columns, multiply
from bayesalpha.kernels.genotypes.moments import moments
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.sampling.convergence import ConvergenceWarning
from bayesalpha.terms.alphabet.laplace import LaplaceEffects
from bayesalpha.terms.mixed.intercept import InterceptSampler

MAX_CELLS = 6000  # The standard errors factorise a matrix of up to this order.
_MAX_SWEEPS = 20_000
_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class Mode:
    """The posterior mode of a LASSO. Each table has a column for each trait.

    Attributes
    ----------
    marker_effects, standard_errors : DataFrame
        Indexed by marker. A marker at exactly zero has an approximate standard error of zero,
        which says nothing about how well its effect is known.
    intercept : Series
    genetic_values : DataFrame
        Of the individuals with records, indexed by ID.
    marker_covariance, residual_covariance : DataFrame
        The values that the mode is conditional on.
    """

    marker_effects: pd.DataFrame
    standard_errors: pd.DataFrame
    intercept: pd.Series
    genetic_values: pd.DataFrame
    marker_covariance: pd.DataFrame
    residual_covariance: pd.DataFrame

    def __repr__(self) -> str:
        used = self.marker_effects.any(axis=1)
        return f"<Mode: {used.sum():,} of {len(used):,} markers have effects>"


def _lasso_of(model: pm.Model) -> tuple[Design, Indices]:
    regression = as_regression(model)
    match regression.blueprint.terms if regression else []:
        case [LaplaceEffects() as lasso, InterceptSampler()] if "marker" in model.coords:
            assert regression is not None
        case _:
            raise ValueError(
                "posterior_mode needs a model from lasso or multitrait_lasso, with no terms, "
                "pedigree or formula."
            )
    regression.require_normal("posterior_mode", "Use sample.")
    needed = {lasso.slab.name, lasso.mixing_name, "intercept"}
    if not needed <= (regression.blueprint.unchanged(model) or set()):
        raise ValueError(
            "posterior_mode needs an unknown intercept, and a model that is unchanged."
        )
    if regression.records.weights is not None:
        raise ValueError("posterior_mode needs a model without weights.")
    design = lasso.effects.design
    assert design.matrix is not None
    return design.matrix, design.incidence.all_rows


def _covariances(model: pm.Model) -> list[Floats]:
    """Return the marker and the residual covariance: as known, or by REML under ridge."""
    word = "covariance" if "trait" in model.coords else "variance"
    values = {name: known_value(model, name) for name in (f"marker_{word}", f"residual_{word}")}
    if any(value is None for value in values.values()):
        values = Equations(model, {}, as_normal=True).reported
    return [np.atleast_2d(value) for value in values.values()]


def _maximise(
    design: Design, rows: Indices, y: Floats, scale: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the intercept, the effects and the weights m. Missing cells take their means (EM)."""
    counts = np.bincount(rows).astype(float)
    precision = np.linalg.inv(noise)
    squares = moments(design, counts).squares
    zeros = np.zeros(y.size)
    basis = small_matrices.canonical(np.linalg.cholesky(scale), np.linalg.cholesky(noise))
    intercept = np.nanmean(y, axis=0)
    weights = np.zeros(design.n_markers)
    effects = np.zeros((y.shape[1], len(weights)))
    active_only = False
    for sweep in range(_MAX_SWEEPS):
        residuals = y - intercept - multiply(design, basis.join(effects), False)[rows]
        residuals = small_matrices.complete(residuals, precision, zeros)
        shift = residuals.mean(axis=0)
        intercept += shift
        sums = np.array([np.bincount(rows, trait) for trait in basis.split(residuals - shift)])
        change = ascend(
            design, squares, counts, sums, basis.variances, effects, weights, active_only
        )
        settled = max(change, np.abs(basis.forward @ shift).max() * len(y) ** 0.5) < _TOLERANCE
        if settled and not active_only:
            break
        active_only = not settled and sweep % 20 > 0
    else:
        message = (
            f"posterior_mode stopped after {_MAX_SWEEPS:,} sweeps, with changes of {change:.1e}."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return intercept, basis.join(effects), weights


def _standard_errors(
    design: Design, rows: Indices, y: Floats, scale: Floats, noise: Floats, weights: Floats
) -> Floats:
    active = np.flatnonzero(weights)
    size = y.shape[1]
    errors = np.zeros((len(weights), size))
    if len(active) * size > MAX_CELLS:
        message = f"No standard errors: they need at most {MAX_CELLS:,} effects that are not zero."
        warnings.warn(message, stacklevel=3)
        return errors + np.nan
    seen = ~np.isnan(y)
    both = seen[:, :, None] & seen[:, None, :]
    information = np.zeros((design.n_individuals, size, size))
    np.add.at(
        information, rows, both * np.linalg.inv(np.where(both, noise, np.diag(np.diag(noise))))
    )
    x = np.vstack(
        [np.ones(design.n_individuals), *(columns(design, j, j + 1) for j in active.tolist())]
    )
    priors = np.append(0.0, 1.0 / weights[active])[:, None, None] * np.linalg.inv(scale)
    errors[active] = approximate_sds(x, information, priors)[1:]
    return errors


def posterior_mode(model: pm.Model) -> Mode:
    """Return the LASSO's posterior mode, with approximate standard errors and without MCMC.

    This is Appendix E of Gianola and Fernando (2020). The mode is conditional on the marker and
    residual covariances, and takes the intercept as flat. A covariance that the model does not
    fix is estimated by REML under ridge regression, as in `blup`. The mode is
    much sparser than the posterior mean: many effects are exactly zero.

    Parameters
    ----------
    model : pm.Model
        From `multitrait_lasso` or `lasso`.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> mode = ba.posterior_mode(ba.multitrait_lasso(data.genotypes, data.phenotypes))
    >>> mode.marker_effects.shape
    (200, 1)
    """
    design, rows = _lasso_of(model)
    y = model.rvs_to_values[model["y"]].eval(mode=INTERPRETED)
    y = np.array(y.reshape(len(y), -1), float, order="C")
    marker, noise = _covariances(model)
    problem = design, rows, y, marker / (4.0 * (y.shape[1] + 1)), noise
    intercept, effects, weights = _maximise(*problem)
    traits = pd.Index(model.coords.get("trait", ["y"]), name="trait")
    markers = pd.Index(model.coords["marker"], name="marker")
    ids = pd.Index(model.coords["record"], name="id").unique()
    return Mode(
        marker_effects=pd.DataFrame(effects, markers, traits),
        standard_errors=pd.DataFrame(_standard_errors(*problem, weights), markers, traits),
        intercept=pd.Series(intercept, traits),
        genetic_values=pd.DataFrame(multiply(design, effects, False), ids, traits),
        marker_covariance=pd.DataFrame(marker, traits, traits),
        residual_covariance=pd.DataFrame(noise, traits, traits),
    )
