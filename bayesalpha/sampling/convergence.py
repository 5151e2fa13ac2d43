"""Monte Carlo diagnostics of the scalars, and the warning when they are poor."""

import math
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of, scalar_draws
from bayesalpha.terms.core.stored import descriptions_in, is_long, likelihood_in

MAX_R_HAT = 1.02
MIN_ESS = 100

_MOST_ELEMENTS = 256
_FIRST = (
    "heritability",
    "heritability_of_average_record",
    "n_qtl",
    "n_epistasis",
    "genetic_correlation",
    "residual_correlation",
    "marker_correlation",
    "genetic_covariance",
    "residual_covariance",
    "marker_covariance",
    "genetic_variance",
    "residual_variance",
    "residual_df",
    "marker_variance",
    "marker_scale",
    "rho",
    "pi",
    "category_probs",
    "thresholds",
    "intercept",
    "fixed_effects",
)


class ConvergenceWarning(UserWarning):
    """The chains have not run long enough for their results to be trusted."""


class Diagnostics(NamedTuple):
    """ArviZ's diagnostics of one scalar. They are NaN where there are too few draws or chains."""

    mcse: float
    ess_bulk: float
    ess_tail: float
    r_hat: float


def diagnose(draws: Floats) -> Diagnostics:
    """Return the diagnostics of an array of chains by draws."""
    import arviz as az

    sd = float(draws.std())
    if draws.shape[1] < 4 or not np.ptp(draws) > 0.0:
        return Diagnostics(np.nan, np.nan, np.nan, np.nan)
    draws = (draws - draws.mean()) / sd  # ArviZ takes very small values for a constant.
    with np.errstate(all="ignore"):
        mcse = az.mcse(draws)
        bulk = az.ess(draws)
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
        r_hat = az.rhat(draws) if len(draws) > 1 else np.nan
    return Diagnostics(*(np.asarray(value).item() for value in (sd * mcse, bulk, tail, r_hat)))


def is_small(name: str, dims: Collection[str], size: int, terms: list[dict[str, Any]]) -> bool:
    """Say whether a variable is without a value for each marker, record or level."""
    is_wanted = name == "genetic_correlation" and ENVIRONMENT in dims
    return (size <= _MOST_ELEMENTS or is_wanted) and not any(is_long(dim, terms) for dim in dims)


def small_variables(idata: Fit) -> list[str]:
    """Return the variables that are small, ours first."""
    constants = group(idata, "constant_data")
    terms = descriptions_in(constants)
    behind_others = likelihood_in(constants).get("auxiliary", ())
    names = [
        name
        for name, values in posterior_of(idata).data_vars.items()
        if is_small(name, values.dims, math.prod(values.shape[2:]), terms)
        and name not in behind_others
    ]
    return [name for name in _FIRST if name in names] + [n for n in names if n not in _FIRST]


def _is_symmetric(variable: xr.DataArray) -> bool:
    """Say whether a variable lies along a pair such as trait and other_trait, and is symmetric."""
    rows, columns = variable.dims[-2:]
    if columns != f"other_{rows}" or variable.sizes[rows] != variable.sizes[columns]:
        return False
    matrices = variable.values
    diagonals = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    rounding = 1e-6 * diagonals[..., :, None] * diagonals[..., None, :]
    return not (np.abs(matrices - np.swapaxes(matrices, -2, -1)) > rounding).any()


def _is_correlation(matrices: Floats) -> bool:
    """Say whether every diagonal is all ones, or zero where a trait has no variance."""
    diagonals = np.diagonal(matrices, axis1=-2, axis2=-1)
    return bool(((np.abs(diagonals - 1.0) < 1e-9) | (diagonals == 0.0)).all())


def scalars(posterior: xr.Dataset, names: Iterable[str]) -> Iterator[tuple[str, Floats]]:
    """Yield the label and the chains-by-draws array of each element of each variable.

    A covariance is symmetric, so only its upper triangle is of use. The first of some thresholds
    is always zero, and is left out.
    """
    for name in names:
        variable = posterior[name].transpose("chain", "draw", ...)
        values = variable.values
        coords = [variable[dim].values for dim in variable.dims[2:]]
        is_symmetric = _is_symmetric(variable)
        first = int(is_symmetric and _is_correlation(values))  # Its diagonal says nothing.
        for index in np.ndindex(*values.shape[2:]):
            if is_symmetric and index[-1] < index[-2] + first:
                continue
            if index == (0,) and name.endswith("thresholds") and not values[..., 0].any():
                continue
            labels = ", ".join(str(coord[k]) for coord, k in zip(coords, index, strict=True))
            yield f"{name}[{labels}]" if index else name, values[:, :, *index].astype(float)


def warn_if_unconverged(idata: Fit, thin: int) -> None:
    """Warn of each scalar with a high R-hat or few effective draws, and of divergences."""
    posterior = scalar_draws(idata)
    stats = group(idata, "sample_stats")
    poor = []
    for label, draws in scalars(posterior, small_variables(idata)):
        found = diagnose(draws)
        if found.r_hat > MAX_R_HAT or found.ess_bulk < MIN_ESS:
            r_hat = "" if np.isnan(found.r_hat) else f"R-hat {found.r_hat:.3f}, "
            poor.append(f"{label} ({r_hat}{found.ess_bulk:.0f} effective draws)")
    if poor:
        more = f" and {len(poor) - 8} more" if len(poor) > 8 else ""
        warnings.warn(
            f"Not converged: {'; '.join(poor[:8])}{more}. R-hat should be at most {MAX_R_HAT}, "
            f"with at least {MIN_ESS} effective draws. Sample again with thin={4 * thin}, which "
            "runs four times as long in the same memory, or with more draws.",
            ConvergenceWarning,
            stacklevel=3,
        )
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        warnings.warn(
            f"NUTS diverged in {count} draws, which can bias the posterior. Sample again with "
            "target_accept=0.95, or reparameterise the variables that NUTS samples.",
            ConvergenceWarning,
            stacklevel=3,
        )
