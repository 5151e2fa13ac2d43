"""From the keywords of `regression` to its records and its named terms."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesalpha.data.covariances import as_labelled_vector
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import ByRecord, by_record, with_data, with_ids, with_weights
from bayesalpha.data.keyed import keyed
from bayesalpha.data.labels import name_some
from bayesalpha.data.other_ids import sample_columns
from bayesalpha.data.records import Records, RecordsLike, as_records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import ByTrait
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.mixed.fixed_effects import Fixed
from bayesalpha.terms.mixed.random_effects import FormulaRandom


def as_terms(terms: Term | Sequence[Term] | None) -> list[Term]:
    """Return `terms` as a list, and refuse anything that is not a term."""
    given = [] if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in given:
        if not isinstance(term, Term):
            raise TypeError(f"terms must come from bayesalpha.terms, but one is {term!r}.")
    return [term for term in given if isinstance(term, Term)]


def usable_records(
    y: RecordsLike | Records,
    terms: Sequence[Term],
    data: pd.DataFrame | None,
    weights: ByRecord | None,
) -> Records:
    """Return the records that every term has a value for, with their covariates and weights."""
    records = as_records(y)
    if isinstance(data, pd.DataFrame) and records.other_ids == "{}":
        records = replace(records, other_ids=sample_columns(data))
    if any(term._on for term in terms):
        records = with_data(records, data)
    for term in terms:
        usable = term._usable(keyed(records, term._on))
        records = records.subset(np.isin(records.positions, usable.positions))
    return with_weights(with_data(records, data), weights)


def weighted_by(likelihood: Likelihood, records: Records) -> Records:
    """Return the records with the weights that the likelihood gives them."""
    weights = likelihood.weights(records.weights)
    if weights is None:
        return replace(records, weights=None)
    weights = np.asarray(weights, float)
    if weights.shape != (len(records),) or not (np.isfinite(weights) & (weights > 0.0)).all():
        raise ValueError(f"{likelihood._title}.weights must be positive, with one for each record.")
    return replace(records, weights=weights)


def scale_of(likelihood: Likelihood, records: Records) -> tuple[ByTrait, ByTrait]:
    """Return the mean and the variance from which the default priors are made."""
    mean, variance = likelihood.scale(records.values)
    if not (np.isfinite([mean, variance]).all() and np.all(variance > 0.0)):
        raise ValueError(
            f"{likelihood._title}.scale must return a finite mean and a positive variance, not "
            f"{mean} and {variance}."
        )
    return np.asarray(mean, float)[()], np.asarray(variance, float)[()]


def as_heritability(given: ByTrait, records: Records) -> ByTrait:
    """Return the guess of the heritability, or one for each trait."""
    share: ByTrait = (
        as_labelled_vector(given, "heritability", records.traits) if len(records.traits) else given
    )
    if not all(
        isinstance(x, numbers.Real) and 0 < float(x) < 1
        for x in (share if len(records.traits) else [share])
    ):
        raise ValueError(f"heritability must be a number between 0 and 1, not {given!r}.")
    return share


def formula_terms(
    text: str | None, records: Records, fixed: PriorLike, keyword: str, random: PriorLike
) -> tuple[Fixed | None, list[Term]]:
    """Return the fixed and the random effects. `random` holds the priors of their `keyword`."""
    term = None
    parts = []
    if text is not None:
        data = (
            pd.DataFrame(index=records.ids)
            if records.data is None
            else by_record(records.data, records, "data")
        )
        formula = Formula.of(text, data := with_ids(data))
        term = Fixed(formula, formula.fixed(data), records, fixed)
        parts = formula.random(data)
    names = [identifier(part.name) for part in parts]
    if fixed is not None and (term is None or term.table.empty):
        raise TypeError("fixed_effects is given, but the formula has no fixed effects.")
    if random is not None and not parts:
        raise TypeError(f"random_{keyword} is given, but the formula has no random effects.")
    given = random if isinstance(random, Mapping) else dict.fromkeys(names, random)
    priors = {identifier(name): prior for name, prior in given.items()}
    if unknown := priors.keys() - set(names):
        raise ValueError(
            f"random_{keyword}: the formula has no random effect {name_some(sorted(unknown))}. It "
            f"has {name_some(names)}."
        )
    pairs = zip(parts, names, strict=True)
    return term, [FormulaRandom(part, **{keyword: priors.get(name)}) for part, name in pairs]
