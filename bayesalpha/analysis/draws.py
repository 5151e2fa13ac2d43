"""From a posterior to plain arrays, and from arrays back to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import moments_of, posterior_of
from bayesalpha.terms.core.stored import descriptions_in, is_user_model


def interval_ends(prob: float) -> tuple[float, float]:
    """Return the quantiles that bound a central interval."""
    if not 0.0 < prob < 1.0:
        raise ValueError(f"prob must be between 0 and 1, not {prob}.")
    return 0.5 - 0.5 * prob, 0.5 + 0.5 * prob


def absent(name: str) -> ValueError:
    """Return the error for a variable that a result needs."""
    return ValueError(
        f"idata has no {name} in its posterior, and this result needs it. If you chose the "
        f"variables with var_names, add {name}."
    )


class Draws(dict[str, Floats]):
    """Variables by name, each with one leading axis of draws."""

    def __missing__(self, name: str) -> Floats:
        raise absent(name)


def stacked(posterior: xr.Dataset, name: str, *dims: str) -> Floats:
    """Return the draws of all chains along one axis, and then `dims`: of length one if absent."""
    if name not in posterior.data_vars:
        raise absent(name)
    variable = posterior[name]
    values = variable.transpose(..., *(dim for dim in dims if dim in variable.dims)).values
    return values.reshape(-1, *(variable.sizes.get(dim, 1) for dim in dims))


def all_draws(idata: Fit) -> Draws:
    """Return every variable. A known one has a single draw."""
    posterior = posterior_of(idata)
    constants = group(idata, "constant_data") or {}
    found = Draws({name: value.values[None] for name, value in constants.items()})
    for name, value in posterior.data_vars.items():
        for dim in set(value.dims) & set(getattr(constants, "indexes", ())):
            if not np.array_equal(value[dim].values, constants[dim].values):
                raise ValueError(
                    f"idata: the posterior and the constant_data differ along {dim!r}."
                )
        found[name] = value.values.reshape(-1, *value.shape[2:])
    return found


def moments(idata: Fit, name: str, *dims: str) -> tuple[Floats, Floats]:
    """Return a variable's means and sds along `dims`, over every draw even if it was thinned."""
    exact = moments_of(idata)
    if exact is not None and name in exact:
        means, sds = stacked(exact, name, *dims)
        return means, sds
    values = stacked(posterior_of(idata), name, *dims)
    return values.mean(axis=0), values.std(axis=0)


def traits_of(idata: Fit) -> pd.Index:
    """Return the traits of a fit: none if it is single-trait, or of a user's own model."""
    posterior = posterior_of(idata)
    terms = descriptions_in(group(idata, "constant_data"))
    has_traits = "trait" in posterior.dims and not is_user_model(terms)
    return pd.Index(posterior["trait"].values if has_traits else [], name="trait", dtype=str)


def summarised(values: Floats, prob: float) -> dict[str, Floats]:
    """Return the mean, the sd and a central interval, over the draws along axis 1."""
    lower, upper = np.quantile(values, interval_ends(prob), axis=1)
    return {"mean": values.mean(axis=1), "sd": values.std(axis=1), "lower": lower, "upper": upper}


def labelled(columns: Mapping[str, Any], index: pd.Index, traits: pd.Index) -> pd.DataFrame:
    """Return a table of arrays that are `index` by trait. A single-trait fit has no trait level."""
    shape = len(index), max(1, len(traits))
    if len(traits):
        rows, labels = index.factorize()
        places, trait_codes = np.indices(shape).reshape(2, -1)
        index = pd.MultiIndex(
            [labels, traits],
            [rows[places], trait_codes],
            names=[index.name, traits.name or "trait"],
        )
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)
