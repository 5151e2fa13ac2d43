"""How a model carries its markers' coding into every fit, as constant data."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.coding import Coding

_BY_MARKER = {
    "dosage_mean": "means",
    "dosage_sd": "sds",
    "dosage_divisor": "divisors",
    "marker_column": "columns",
}


def store_coding(coding: Coding) -> None:
    """Add the `marker` dimension and the coding to the current model."""
    pm.modelcontext(None).add_coord("marker", coding.markers)
    for name, field in _BY_MARKER.items():
        pm.Data(name, getattr(coding, field), dims="marker")
    pm.Data("genotype_columns", np.array(coding.n_columns))
    pm.Data("markers_have_names", np.array(int(coding.has_names)))


def stored_coding(constant_data: Any) -> Coding:
    """Return the coding in a fit's constant data."""
    if constant_data is None or "dosage_mean" not in constant_data:
        raise ValueError(
            "idata has no marker coding in its constant_data. It must be a whole fit of a model "
            "with markers."
        )
    return Coding(
        markers=pd.Index(constant_data["marker"].values, name="marker", dtype=str),
        n_columns=int(constant_data["genotype_columns"].item()),
        has_names=bool(constant_data["markers_have_names"].item()),
        **{field: constant_data[name].values for name, field in _BY_MARKER.items()},
    )
