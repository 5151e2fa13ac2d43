"""The table of marker effects."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import labelled, moments, stacked, traits_of
from bayesalpha.data.labels import name_some
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import moments_of, posterior_of
from bayesalpha.sampling.store import PLEIOTROPY
from bayesalpha.terms.core.stored import stored_descriptions


def marker_term(idata: Fit, name: str | None) -> dict[str, Any]:
    """Return the description of a marker term: by default the first, or that within families."""
    return marker_term_in(group(idata, "constant_data"), name)


def marker_term_in(constants: Any, name: str | None) -> dict[str, Any]:
    """Return the same, from the constant data of a fit or a model."""
    everything = stored_descriptions(constants)
    terms = {term["name"]: term for term in everything if "heterozygote" in term}
    if not (terms := {name: term for name, term in terms.items() if term["kind"] != "varying"}):
        if any(term["kind"] == "varying" for term in everything):
            raise ValueError(
                "idata has no marker effects: its genetic values come from a kernel. For those of "
                "a trial, use covariance='compound' with a prior=."
            )
        raise ValueError("idata has no marker effects: its model has no markers.")
    if name is not None and name not in terms:
        raise ValueError(f"term must be one of {name_some(terms)}, not {name!r}.")
    return terms[
        name or ("within" if "between" in terms and "within" in terms else next(iter(terms)))
    ]


def mahalanobis(effects: Floats, covariance: Floats) -> Floats:
    """Return a column of each marker's distance from zero, under one covariance or its own."""
    factors = np.linalg.cholesky(covariance)
    return np.linalg.norm(np.linalg.solve(factors, effects[..., None]), axis=1)


def _mahalanobis(idata: Fit, term: dict[str, Any], means: Floats) -> Floats:
    posterior = posterior_of(idata)
    dims = (term["dim"], "trait", "other_trait")
    source = posterior if term["variance"] in posterior else group(idata, "constant_data")
    covariance = stacked(source, term["variance"], *dims).mean(axis=0)
    return mahalanobis(means, term["variance_unit"] * covariance)


def marker_table(idata: Fit, term: str | None = None) -> pd.DataFrame:
    """Summarise the effect of each marker.

    Parameters
    ----------
    idata : fit
    term : str, optional
        Which set of effects, such as "dominance" or "deviation". By default the first, and for
        `lande_thompson` "within".

    Returns
    -------
    DataFrame
        Indexed by marker, with the family or the trait where effects have one, and with those of
        these columns that apply.

        - `effect` and `sd`: the posterior mean and sd, per unit of the coded dosage.
        - `standardized_effect`: effect / sd, or zero if the marker was never included.
        - `inclusion_probability`, in a mixture: that the effect is not zero.
        - `large_effect_probability`, in BayesR: that it is above the class of smallest effects.
        - `pleiotropy_probability`, in a multi-trait mixture: that it affects two traits or more.
        - `mahalanobis_distance`, for several traits: of the marker's mean effects from zero, under
          the posterior mean of `marker_covariance`. Gianola and Fernando (2020) plot its square.

    Examples
    --------
    >>> ba.marker_table(idata).nlargest(10, "inclusion_probability")  # doctest: +SKIP
    """
    posterior = posterior_of(idata)
    description = marker_term(idata, term)
    dim = description["dim"]
    traits = traits_of(idata)
    indicators = description["indicators"]
    means, sds = (
        part.reshape(-1, part.shape[-1])
        for part in moments(idata, description["effects"], "family", dim, "trait")
    )
    ratios = np.divide(means, sds, out=np.zeros_like(means), where=sds > 0.0)
    columns = {"effect": means, "sd": sds, "standardized_effect": ratios}
    several = len(traits) > 0
    if indicators in posterior:
        columns["inclusion_probability"] = moments(idata, indicators, dim, "trait")[0]
        if several and moments_of(idata) is not None:
            columns["pleiotropy_probability"] = moments(
                idata, PLEIOTROPY.format(indicators), dim, "trait"
            )[0]
        elif several:
            counts = stacked(posterior, indicators, dim, "trait").sum(
                axis=2, keepdims=True, dtype=np.int16
            )
            columns["pleiotropy_probability"] = (counts > 1).mean(axis=0)
    for column, name in description.get("flags", {}).items():
        if name in posterior:
            columns[column] = moments(idata, name, dim, "trait")[0]
    if several and description["variance"]:
        columns["mahalanobis_distance"] = _mahalanobis(idata, description, means)
    markers = pd.Index(posterior[dim].values, name="marker", dtype=str)
    if description.get("by_family"):
        markers = pd.MultiIndex.from_product([posterior["family"].to_index(), markers])
    return labelled(columns, markers, traits)
