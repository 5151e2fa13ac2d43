"""Whether a fit and a model belong together."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesalpha.data.labels import as_id, logger
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.stored import INPUTS, as_values, constants_of

_ROUNDING = 1e-9


def _alike(stored: Any, current: Any) -> bool:
    """Compare arrays or JSON. A key that only one of them has is from another release."""
    if isinstance(stored, Mapping) and isinstance(current, Mapping):
        return all(
            _alike(stored[key], current[key]) for key in stored.keys() & current.keys() - {"text"}
        )
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and (
            stored == current or all(map(_alike, stored, current))
        )
    if isinstance(stored, str) and isinstance(current, str):
        return as_id(stored) == as_id(current)
    stored = np.ravel(stored)
    current = np.ravel(current)
    if stored.shape != current.shape or not (stored.dtype.kind == current.dtype.kind == "f"):
        return np.array_equal(stored, current)
    error = _ROUNDING * np.nanmax(np.abs(current), initial=0.0)
    return np.allclose(stored, current, rtol=0.0, atol=error, equal_nan=True)


def _other_variables(posterior: xr.Dataset, model: pm.Model) -> Iterator[str]:
    """Yield the variables of the fit that the model lacks or knows, and the labels that differ."""
    unknown = {variable.name: variable for variable in model.unobserved_RVs}
    for name, draws in posterior.data_vars.items():
        if name not in unknown or unknown[name].ndim != draws.ndim - 2:
            yield name
    for dim in filter(model.coords.get, posterior.dims):
        if list(map(as_id, model.coords[dim])) != list(map(as_id, posterior[dim].values)):
            yield dim


def has_dimensions(idata: Fit, model: pm.Model) -> bool:
    """Say whether a fit has the model's variables and labels."""
    posterior = posterior_of(idata)
    has_all = all(variable.name in posterior for variable in model.free_RVs)
    loci = getattr(group(idata, "constant_data"), "sizes", {}).get("locus")
    has_loci = loci is None or loci == len(model.coords.get("locus", ()))
    return has_all and has_loci and not any(_other_variables(posterior, model))


def _other_data(stored: Mapping[str, Any], current: Mapping[str, Any]) -> Iterator[str]:
    """Yield the inputs that differ."""
    if INPUTS in stored:
        theirs = stored[INPUTS]
        ours = current[INPUTS]
        yield from (name for name in ours | theirs if not _alike(theirs.get(name), ours.get(name)))
    yield from (
        name for name in current if name in stored and not _alike(stored[name], current[name])
    )


def matching_records(idata: Fit, model: pm.Model) -> Any:
    """Return y, and refuse a fit that is not a whole fit of this model.

    The priors of the variances are not compared. Their draws stand for them.
    """
    posterior = posterior_of(idata)
    observed = group(idata, "observed_data")
    constants = group(idata, "constant_data")
    y = np.array(model.rvs_to_values[model["y"]].eval(mode=INTERPRETED), float)
    current = as_values(constants_of(model)) | {"y": y}
    stored = as_values(constants or {}) | as_values(observed or {})
    for name in (*_other_data(stored, current), *_other_variables(posterior, model)):
        raise ValueError(f"idata is not a whole fit of this model: they differ in {name!r}.")
    absent = [name for name in current if name not in stored and name != INPUTS]
    for name in (*absent, *(rv.name for rv in model.free_RVs if rv.name not in posterior)):
        where = "known value" if name in current else "draws"
        raise ValueError(f"idata is not a whole fit of this model: it has no {where} of {name!r}.")
    if INPUTS not in stored:
        logger.warning(
            "This fit is from a release that did not record its weights and genotypes. Make sure "
            "that the model has the same ones."
        )
    return y
