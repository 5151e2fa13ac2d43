"""From the keywords `likelihood` and `residual_groups` to a likelihood and its records."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesalpha.data.censoring import read_limits
from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.data.records import Records, check_variation
from bayesalpha.data.scores import as_scores, warn_if_scores
from bayesalpha.likelihoods.bounded_traits import BoundedTraitsLikelihood
from bayesalpha.likelihoods.continuous import Continuous
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.likelihoods.multivariate_normal import MultivariateNormal
from bayesalpha.likelihoods.normal import Normal
from bayesalpha.likelihoods.options import Censored, Ordinal, StudentT
from bayesalpha.likelihoods.threshold import Threshold

_OfTrait: TypeAlias = str | Ordinal | Censored | StudentT | Likelihood
LikelihoodLike: TypeAlias = _OfTrait | Mapping[Any, _OfTrait]


class _Unnamed(str):
    """A default that can be told from the same word when it is given."""


class _Binary(Ordinal):
    """An ordinal trait that must have two categories."""


UNNAMED = _Unnamed("normal")
_BY_NAME = {"normal": None, "binary": _Binary(), "ordinal": Ordinal(), "student_t": StudentT()}


def _of_trait(given: Any) -> Ordinal | Censored | StudentT | Likelihood | None:
    """Return the object that a name stands for, and None for the normal likelihood."""
    if isinstance(given, Ordinal | Censored | StudentT | Likelihood):
        return given
    if isinstance(given, str) and given in _BY_NAME:
        return _BY_NAME[given]
    error = ValueError if isinstance(given, str) else TypeError
    raise error(
        f"likelihood must be {', '.join(map(repr, _BY_NAME))}, a ba.likelihoods.Censored(...), or "
        f"an instance of a subclass of ba.likelihoods.Likelihood, not {given!r}."
    )


def by_trait(given: LikelihoodLike, traits: pd.Index) -> list[Any]:
    """Return what the keyword gives each trait. A model of one trait has no `traits`."""
    if not isinstance(given, Mapping):
        return [given] * max(1, len(traits))
    if not len(traits):
        raise TypeError("likelihood can be a dict only for several traits. Give the one of y.")
    by_name = {as_text(trait): choice for trait, choice in given.items()}
    if unknown := [trait for trait in by_name if trait not in traits]:
        raise ValueError(
            f"likelihood: y has no trait {name_some(unknown)}. It has {name_some(traits)}."
        )
    return [by_name.get(trait, UNNAMED) for trait in traits]


def _with_bounds(records: Records, choices: list[Any]) -> Records:
    """Return the records with their categories and their limits."""
    table = records.table.copy()
    limits = np.full((*table.shape, 2), np.nan)
    categories = {}
    for k, (choice, what) in enumerate(zip(choices, records.titles, strict=True)):
        if isinstance(choice, Ordinal):
            is_binary = isinstance(choice, _Binary)
            declared = records.declared.get(k)
            table[:, k], categories[k] = as_scores(table[:, k], declared, what, is_binary)
        elif isinstance(choice, Censored):
            limits[:, k] = read_limits(records, table[:, k], what, vars(choice))
    shape = records.values.shape
    is_censored = any(isinstance(choice, Censored) for choice in choices)
    return replace(
        records,
        values=table.reshape(shape),
        categories=categories,
        limits=limits.reshape(*shape, 2) if is_censored else None,
    )


def _with_groups(records: Records, given: ByRecord, choice: Any) -> Records:
    """Return the records with the groups of their residuals."""
    if len(records.traits) or isinstance(choice, Ordinal | Likelihood):
        raise TypeError(
            "residual_groups needs one trait, with the normal, censored or Student-t likelihood."
        )
    levels = by_record(given, records, "residual_groups")
    if levels.ndim != 1:
        raise ValueError("residual_groups must have one label for each record.")
    check_present(levels := as_levels(levels), "residual_groups")
    return replace(records, groups=pd.Index(levels, dtype=str))


def _of_several(records: Records, choices: list[Any]) -> Likelihood:
    for choice in choices:
        if isinstance(choice, StudentT | Likelihood):
            title = choice._title if isinstance(choice, Likelihood) else "student_t"
            raise ValueError(f"The likelihood {title} is for one trait, and y is a table.")
    if not records.is_bounded.any():
        return MultivariateNormal()
    return BoundedTraitsLikelihood(records, choices)


def _of_one(records: Records, choice: Any) -> Likelihood:
    if isinstance(choice, Likelihood):
        return copy.copy(choice)
    if isinstance(choice, Ordinal):
        return Threshold(records, [choice])
    if isinstance(choice, StudentT) or records.is_bounded.any() or records.groups is not None:
        return Continuous(records, [choice])
    return Normal()


def read_likelihood(
    given: LikelihoodLike, residual_groups: ByRecord | None, records: Records
) -> tuple[Likelihood, Records]:
    """Return the likelihood as an object for this model alone, and the records as it reads them."""
    named = by_trait(given, records.traits)
    choices = list(map(_of_trait, named))
    if any(isinstance(choice, Ordinal | Censored) for choice in choices):
        records = _with_bounds(records, choices)
    check_variation(records)
    for k in (k for k, name in enumerate(named) if isinstance(name, _Unnamed)):
        trait = records.traits[k] if len(records.traits) else None
        warn_if_scores(records.table[:, k], records.titles[k], trait)
    if residual_groups is not None:
        records = _with_groups(records, residual_groups, choices[0])
    if len(records.traits):
        return _of_several(records, choices), records
    return _of_one(records, choices[0]), records
