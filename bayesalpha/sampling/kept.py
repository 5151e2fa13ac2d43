"""The draws that a fit still has, whatever the user has selected from it.

A thinned fit has two more groups, which describe the whole run. `sel` and `isel` do not keep them
in step with the posterior, so here the posterior says which draws count.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.pymc_internals.versions import Fit, group

ALL_DRAWS = "all_draws"  # Every draw of the scalars.
MOMENTS = "posterior_moments"  # The means and sds of the other variables, over every draw.

_SAMPLE = ["chain", "draw"]


def _unstacked(draws: xr.Dataset) -> xr.Dataset:
    """Undo `az.extract`. A random choice of draws becomes one chain."""
    for dim in draws.dims:
        index = draws.indexes.get(dim)
        if isinstance(index, pd.MultiIndex) and set(index.names) == set(_SAMPLE):
            if index.is_unique and len(index) == np.prod(index.remove_unused_levels().levshape):
                return draws.unstack(dim)
            ordered = draws.isel({dim: index.reorder_levels(_SAMPLE).argsort()})
            return ordered.drop_vars([dim, *_SAMPLE]).rename({dim: "draw"})
    return draws


def _by_chain(draws: xr.Dataset) -> xr.Dataset:
    """Return a group whose first dimensions are the chain and the draw, both with labels."""
    draws = _unstacked(draws)
    for dim in _SAMPLE:
        draws = draws if dim in draws.dims else draws.expand_dims(dim)
        draws = draws if dim in draws.coords else draws.assign_coords({dim: draws[dim].values})
    return draws.transpose(*_SAMPLE, ...)


def posterior_of(idata: Fit) -> xr.Dataset:
    """Return the posterior, by chain and draw."""
    posterior = _by_chain(group(idata, "posterior"))
    if not posterior.sizes["chain"] * posterior.sizes["draw"]:
        raise ValueError("idata has no draws left in its posterior.")
    return posterior


def whole_run(chains: Any, draws: int, spacing: int) -> dict[str, Any]:
    """Return the attributes by which the moments say which draws they describe."""
    return {"chains": np.array(chains), "draws": draws, "stride": spacing}


def run_of(idata: Fit) -> dict[str, Any]:
    """Return `whole_run` of a thinned fit. Format 1 lacks it, so there the labels tell."""
    moments = group(idata, MOMENTS)
    if moments is not None and "stride" in moments.attrs:
        return moments.attrs
    posterior = posterior_of(idata)
    every = group(idata, ALL_DRAWS)
    count = int(np.max((posterior if every is None else every)["draw"].values)) + 1
    spacing = np.diff(np.unique(posterior["draw"])).min(initial=count)
    return whole_run(np.arange(posterior["chain"].values.max() + 1), count, int(spacing))


def moments_of(idata: Fit) -> xr.Dataset | None:
    """Return the moments over every draw, unless there are none or some draws have been dropped."""
    moments = group(idata, MOMENTS)
    if moments is None:
        return None
    posterior = posterior_of(idata)
    run = run_of(idata)
    every = group(idata, ALL_DRAWS)
    is_whole = (
        sorted(posterior["chain"].values) == list(np.ravel(run["chains"]))
        and sorted(posterior["draw"].values) == list(range(0, run["draws"], run["stride"]))
        and (every is None or every["draw"].size == run["draws"])
    )
    if not is_whole:
        return None
    dims = [dim for dim in moments.dims if dim != "statistic"]
    labels = {dim: posterior[dim].values for dim in dims if dim in posterior.coords}
    return moments.drop_dims([dim for dim in dims if dim not in labels]).sel(labels)


def scalar_draws(idata: Fit) -> xr.Dataset:
    """Return the most draws of the small variables: each kept one stands for those after it."""
    posterior = posterior_of(idata)
    every = group(idata, ALL_DRAWS)
    if every is None:
        return posterior
    every = _by_chain(every)
    spacing = run_of(idata)["stride"]
    if not all(np.isin(posterior[dim], every[dim]).all() for dim in _SAMPLE):
        return posterior
    numbers = every["draw"].values
    return every.isel(
        chain=np.isin(every["chain"], posterior["chain"]),
        draw=np.isin(numbers - numbers % spacing, posterior["draw"]),
    )
