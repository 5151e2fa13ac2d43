"""From a posterior to plain arrays, and from arrays back to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.kernels._jit import Floats


def interval_ends(prob: float) -> tuple[float, float]:
    """Return the quantiles that bound a central interval."""
    if not 0.0 < prob < 1.0:
        raise ValueError(f"prob must be between 0 and 1, not {prob}.")
    return 0.5 - 0.5 * prob, 0.5 + 0.5 * prob


def stacked(posterior: Any, name: str, *dims: str) -> Floats:
    """Return the draws of all chains along one axis, and then `dims`: of length one if absent."""
    if name not in posterior.data_vars:
        raise ValueError(f"idata has no {name} in its posterior.")
    variable = posterior[name]
    values = variable.transpose(..., *(dim for dim in dims if dim in variable.dims)).values
    return values.reshape(-1, *(variable.sizes.get(dim, 1) for dim in dims))


def labelled(columns: Mapping[str, Floats], index: pd.Index, posterior: Any) -> pd.DataFrame:
    """Return a table of arrays that are `index` by trait. A single-trait fit has no trait level."""
    n_traits = 1
    if "trait" in posterior["marker_effects"].dims:
        traits = pd.Index(posterior["trait"].values, dtype=str)
        n_traits, codes = len(traits), np.indices((len(index), len(traits))).reshape(2, -1)
        index = pd.MultiIndex([index, traits], codes, names=[index.name, "trait"])
    shape = (len(index) // n_traits, n_traits)
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)
