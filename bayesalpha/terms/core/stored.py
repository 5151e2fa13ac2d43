"""How a model carries what prediction needs into every fit, as constant data."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesalpha.data.axes import Axis
from bayesalpha.data.calls import Calls
from bayesalpha.data.coding import Coding
from bayesalpha.data.lineages import Lineage
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.context import Names

_DESCRIPTION = "model_description"
_LIKELIHOOD = "likelihood_description"
_AXIS = "axis_description"
INPUTS = "model_inputs"
_LONG_DIMS_OF_FACTORIES = re.compile(
    r"(.*_)?marker|.*_(level|id|component)|kernel_factor|record|individual|family|slot|effect"
)
_BY_MARKER = {
    "dosage_mean": "means",
    "dosage_sd": "sds",
    "dosage_divisor": "divisors",
    "marker_column": "columns",
}


def _prefix(dim: str) -> str:
    return dim.removesuffix("marker")


def store_json(name: str, value: object) -> None:
    """Add plain values to the current model, as the bytes of their JSON."""
    model = pm.modelcontext(None)
    text = np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.int8).copy()
    if name in model.named_vars:
        model.set_data(name, text)
    else:
        pm.Data(name, text)


def read_json(stored: xr.DataArray) -> Any:
    """Undo `store_json`."""
    return json.loads(stored.values.astype(np.int8).tobytes())


def store_coding(coding: Coding, dim: str) -> None:
    """Add a dimension of markers, and their coding, to the current model."""
    pm.modelcontext(None).add_coord(dim, coding.markers)
    for name, field in _BY_MARKER.items():
        pm.Data(_prefix(dim) + name, getattr(coding, field), dims=dim)
    pm.Data(f"{_prefix(dim)}genotype_columns", np.array(coding.n_columns))
    pm.Data(f"{_prefix(dim)}markers_have_names", np.array(int(coding.has_names)))
    pm.Data(f"{_prefix(dim)}dosage_span", np.array(coding.span))
    if coding.alleles is not None:
        store_json(f"{_prefix(dim)}alleles", coding.alleles[["counted", "other"]].to_dict("list"))


def store_calls(calls: Calls, dim: str) -> dict[str, Any]:
    """Add calls by marker, packed in the 32-bit words that `pm.Data` keeps. Return their form."""
    padded = np.pad(calls, [(0, 0), (0, -calls.shape[1] % 4)]).astype(calls.dtype.newbyteorder("<"))
    words = np.ascontiguousarray(padded).view("<i4")
    pm.modelcontext(None).add_coord(f"{_prefix(dim)}word", range(words.shape[1]))
    pm.Data(f"{_prefix(dim)}calls", words, dims=(dim, f"{_prefix(dim)}word"))
    return {"calls": padded.dtype.str, "n_called": calls.shape[1]}


def stored_calls(constants: Mapping[str, Any], term: Mapping[str, Any]) -> Calls:
    """Undo `store_calls`, given the description of the term."""
    words = np.ascontiguousarray(constants[f"{_prefix(term['dim'])}calls"].values, "<i4")
    return words.view(np.dtype(term["calls"]))[:, : term["n_called"]]


def has_coding(model: pm.Model, dim: str) -> bool:
    """Say whether a term has stored the coding of the markers along `dim`."""
    return f"{_prefix(dim)}dosage_mean" in model.named_vars


def stored_coding(constants: Mapping[str, Any], dim: str) -> Coding:
    """Return the coding of the markers along `dim`."""
    prefix = _prefix(dim)
    markers = pd.Index(constants[f"{prefix}dosage_mean"][dim].values, name="marker", dtype=str)
    alleles = constants.get(f"{prefix}alleles")
    return Coding(
        markers=markers,
        span=tuple(constants[f"{prefix}dosage_span"].values),
        alleles=None if alleles is None else pd.DataFrame(read_json(alleles), markers),
        n_columns=int(constants[f"{prefix}genotype_columns"].item()),
        has_names=bool(constants[f"{prefix}markers_have_names"].item()),
        **{field: constants[prefix + name].values for name, field in _BY_MARKER.items()},
    )


def store_pairs(parents: Coding, places: Indices, dim: str) -> None:
    """Add the markers whose products lie along `dim`, and each pair's places among them."""
    store_coding(parents, f"{_prefix(dim)}paired_marker")
    store_json(f"{_prefix(dim)}pair_places", places.tolist())


def stored_pairs(constants: Mapping[str, Any], dim: str) -> tuple[Coding, Indices] | None:
    """Return what `store_pairs` added, or None if `dim` runs over single markers."""
    if f"{_prefix(dim)}pair_places" not in constants:
        return None
    places = np.array(read_json(constants[f"{_prefix(dim)}pair_places"]))
    return stored_coding(constants, f"{_prefix(dim)}paired_marker"), places


def store_parents(names: Names, lineage: Lineage, dim: str) -> str:
    """Add the rows of each individual's parents, and return the name of that variable."""
    pm.modelcontext(None).add_coord(role := names("parent_role"), ["sire", "dam"])
    return pm.Data(names("parent_rows"), lineage.parents, dims=(dim, role)).name


def store_descriptions(terms: list[dict[str, Any]]) -> None:
    """Add the terms' descriptions to the current model, as the bytes of their JSON."""
    store_json(_DESCRIPTION, terms)


def _upgraded(terms: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give the marker terms of an older fit the keys that it left to be read from the names."""
    is_alone = [term["role"] for term in terms].count("genetic") == 1
    for term in terms:
        if "heterozygote" in term and "indicators" not in term:
            stem, _, word = term["variance"].rpartition("_")
            is_gblup = stem == "kernel" and term["name"] == "marker"
            term["indicators"] = Names(term["name"])("included")
            term["variance_unit"] = 1.0 / term["total_variance"] if is_gblup else 1.0
            term["genetic_variance"] = ("" if is_alone else f"{term['name']}_") + f"genetic_{word}"
    return terms


def descriptions_in(constants: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    """Return the description of each term of a fit, which may have none."""
    if constants is None or _DESCRIPTION not in constants:
        return []
    return _upgraded(read_json(constants[_DESCRIPTION]))


def is_user_model(terms: list[dict[str, Any]]) -> bool:
    """Say whether these terms are in a model that the user wrote."""
    return any(term.get("in_user_model") for term in terms)


def is_long(dim: str, terms: list[dict[str, Any]]) -> bool:
    """Say whether a dimension of a model with these terms runs over markers, records or levels.

    A factory names its own dimensions. In the user's model a name can mean anything, so there
    each term lists the dimensions that it added.
    """
    if is_user_model(terms):
        return any(dim in term["dims"] for term in terms)
    return bool(_LONG_DIMS_OF_FACTORIES.fullmatch(dim))


def stored_descriptions(constants: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    """Return the description of each term of a fit, and refuse a fit that has lost them."""
    if constants is None or _DESCRIPTION not in constants:
        raise ValueError(
            "idata has no marker coding or other description of its terms in its constant_data. It "
            "must be a whole fit of a regression. az.extract drops that group, but idata.sel keeps "
            "it."
        )
    return descriptions_in(constants)


def store_likelihood(description: Mapping[str, Any]) -> None:
    """Add what a fit needs to know of its likelihood, if there is anything."""
    if description:
        store_json(_LIKELIHOOD, description)


def likelihood_in(constants: Mapping[str, Any] | None) -> dict[str, Any]:
    """Undo `store_likelihood`."""
    if constants is None or _LIKELIHOOD not in constants:
        return {}
    return read_json(constants[_LIKELIHOOD])


def store_axis(axis: Axis | None) -> None:
    """Add what a fit needs to know of its environments or its times, if it has any."""
    if axis is not None:
        store_json(_AXIS, axis.description)


def axis_in(constants: Mapping[str, Any] | None) -> dict[str, Any]:
    """Undo `store_axis`."""
    return {} if constants is None or _AXIS not in constants else read_json(constants[_AXIS])


def store_inputs(sketches: Mapping[str, float]) -> None:
    """Add a sketch of each input that a fit does not keep, by which it can tell its own model."""
    store_json(INPUTS, sketches)


def as_values(constants: Mapping[str, Any]) -> dict[str, Any]:
    """Return each variable as an array, or as what its JSON holds."""
    return {
        name: read_json(stored) if name in (_DESCRIPTION, _AXIS, INPUTS) else stored.values
        for name, stored in constants.items()
    }


def constants_of(model: pm.Model) -> dict[str, xr.DataArray]:
    """Return what a fit of the model would have as its constant data."""
    found = {}
    for variable in model.data_vars:
        dims = model.named_vars_to_dims.get(variable.name)
        coords = {dim: list(model.coords[dim]) for dim in dims or () if model.coords.get(dim)}
        found[variable.name] = xr.DataArray(variable.get_value(borrow=True), coords or None, dims)
    return found


def descriptions_of(model: pm.Model) -> list[dict[str, Any]]:
    """Return the description of each term that a model has so far."""
    if _DESCRIPTION not in model.named_vars:
        return []
    return read_json(xr.DataArray(model[_DESCRIPTION].get_value()))
