"""The probability of each category of a scored trait."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import traits_of
from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.kernels.likelihoods.predictive import category_probabilities
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.terms.core.stored import axis_in, likelihood_in, stored_descriptions


def _scored_trait(idata: Fit, trait: Hashable) -> dict[str, Any]:
    """Return the description of the trait that is meant."""
    scores = likelihood_in(group(idata, "constant_data")).get("scores")
    if not scores:
        raise ValueError(
            "predict_probabilities needs a fit with likelihood='binary' or 'ordinal'. Use predict."
        )
    traits = traits_of(idata)
    if not len(traits) or (trait is None and len(scores) == 1):
        return scores[0]
    by_name = {traits[score["trait"]]: score for score in scores}
    if as_text(trait) not in by_name:
        raise ValueError(f"trait must be one of {name_some(by_name)}, not {trait!r}.")
    return by_name[as_text(trait)]


def predict_probabilities(
    idata: Fit,
    genotypes: Any = None,
    *,
    data: pd.DataFrame | None = None,
    families: ByRecord | None = None,
    fill_absent: bool = False,
    trait: Hashable = None,
    pedigree: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Predict the probability of each category of a binary or ordinal trait.

    They are averaged over the draws, so they allow for all that is unsure about the individual.
    They are for a new record, of weight one.

    Parameters
    ----------
    idata : fit
    genotypes, families, fill_absent, pedigree
        As in `predict`.
    data : DataFrame, optional
        Covariates, indexed by ID. A fit with fixed or random effects needs them. To average over a
        random effect, give it a level that is new.
    trait : str, optional
        Which one, if the fit has several scored traits.

    Returns
    -------
    DataFrame
        A row for each individual, or each row of `data`, and a column for each category.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> sick = ba.simulate.scores(data.phenotypes, 0.3)
    >>> model = ba.bayes_cpi(data.genotypes, sick, likelihood="binary")
    >>> idata = ba.sample(model, random_seed=1)  # doctest: +SKIP
    >>> ba.predict_probabilities(idata, data.genotypes)[1].nsmallest(10)  # doctest: +SKIP
    """
    terms = stored_descriptions(group(idata, "constant_data"))
    scored = _scored_trait(idata, trait)
    has_design = any(term["role"] != "genetic" and term.get("kept", 1) for term in terms)
    has_design |= any("maternal" in term for term in terms)
    if data is None and (has_design or axis_in(group(idata, "constant_data"))):
        raise ValueError(
            "The probabilities also depend on the fit's fixed or random effects. Pass data=, with "
            "the covariates of the records to predict. To rank individuals, use predict."
        )
    prediction = Prediction(
        idata, genotypes, data, families, fill_absent=fill_absent, pedigree=pedigree
    )
    column = scored["trait"]
    intercept = prediction.effects("intercept")[:, 0, column] if data is None else 0.0
    parts = [
        category_probabilities(
            values.draws[..., column] + intercept,
            np.sqrt(1.0 + values.unseen[:, column, None]),
            prediction.draws[scored["thresholds"]],
        )
        for values in prediction.values()
    ]
    categories = pd.Index(scored["categories"], name="category")
    return pd.DataFrame(np.concatenate(parts), prediction.predictors.ids, categories)
