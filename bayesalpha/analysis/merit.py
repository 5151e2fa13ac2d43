"""The index of merit of Lande and Thompson (1990)."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.joins import ByRecord
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.stored import stored_descriptions


def merit(
    idata: Fit,
    genotypes: Any,
    *,
    between: float = 1.0,
    family: float = 1.0,
    within: float = 1.0,
    residual: float = 0.0,
    families: ByRecord | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return the posterior of an index that weighs the four parts of a `lande_thompson` fit.

    Parameters
    ----------
    idata : fit
    genotypes, families, prob
        As in `predict`.
    between, family, within, residual : float, default 1, 1, 1 and 0
        The weights of the family's molecular score, its background effect, the individual's
        molecular score within the family, and the mean of its own residuals. An individual without
        records has the prior of one residual.

    Returns
    -------
    DataFrame
        `mean`, `sd`, `lower` and `upper`, indexed by ID.

    Examples
    --------
    >>> ba.merit(idata, genotypes, between=0.5, family=0.5, residual=0.2)  # doctest: +SKIP
    """
    weights = {"between": between, "family": family, "within": within, "residual": residual}
    for name, weight in weights.items():
        if not (isinstance(weight, numbers.Real) and math.isfinite(weight)):
            raise ValueError(f"The weight {name} must be a finite number, not {weight!r}.")
    if absent := sorted({"between_effects", "fitted"} - posterior_of(idata).keys()):
        raise ValueError(
            "merit needs a whole fit of lande_thompson with the normal likelihood, but idata has "
            f"no {absent[0]}."
        )
    prediction = Prediction(idata, genotypes, families=families)
    y = group(idata, "observed_data")["y"]
    terms = stored_descriptions(group(idata, "constant_data"))
    rows, ids = pd.factorize(
        pd.Index(next(term["individuals"] for term in terms if "individuals" in term))
    )
    records = Incidence(rows, len(ids)).matrix().T
    means = records @ (y.values - prediction.draws["fitted"]).T / records.sum(axis=1)[:, None]
    places = ids.get_indexer(prediction.predictors.ids)
    parts = []
    for values in prediction.values(weights):
        recorded = places[values.batch]
        values.draws[recorded >= 0, :, 0] += residual * means[recorded[recorded >= 0]]
        values.unseen[recorded < 0] += residual**2 * np.mean(prediction.draws["residual_variance"])
        parts.append(values.summary(prob))
    return prediction.table(parts)
