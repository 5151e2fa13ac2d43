"""From the keywords of `regression` to its records and its named terms."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesalpha.data.covariances import as_labelled_vector
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import by_record, with_data, with_ids, with_weights
from bayesalpha.data.labels import name_some
from bayesalpha.data.other_ids import sample_columns
from bayesalpha.data.records import Records, as_records, check_variation
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.custom import Custom
from bayesalpha.terms.fixed_effects import Fixed
from bayesalpha.terms.random_effects import FormulaRandom

_RESERVED = ("residual", "genetic", "fixed", "chromosome", "slab", "mixing", "scaled")


def as_terms(terms: Term | Sequence[Term] | None) -> list[Term]:
    """Return `terms` as a list, and refuse anything that is not a term."""
    given = [] if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
    for term in given:
        if not isinstance(term, Term):
            raise TypeError(f"terms must come from bayesalpha.terms, but one is {term!r}.")
    return [term for term in given if isinstance(term, Term)]


def usable_records(y: Any, terms: Sequence[Term], data: Any, weights: Any) -> Records:
    """Return the records that every term has a value for, with their covariates and weights."""
    records = as_records(y)
    if isinstance(data, pd.DataFrame) and records.other_ids == "{}":
        records = replace(records, other_ids=sample_columns(data))
    for term in terms:
        records = term._usable(records)
    check_variation(records)
    return with_weights(with_data(records, data), weights)


def as_heritability(given: Any, records: Records) -> Any:
    """Return the guess of the heritability, or one for each trait."""
    share: Any = (
        as_labelled_vector(given, "heritability", records.traits) if len(records.traits) else given
    )
    if not all(
        isinstance(x, numbers.Real) and 0 < float(x) < 1
        for x in (share if len(records.traits) else [share])
    ):
        raise ValueError(f"heritability must be a number between 0 and 1, not {given!r}.")
    return share


def _identifier(name: Any) -> str:
    """Return a name from the user's data in a form that PyMC and netCDF both take."""
    return re.sub(r"[\W_]+", "_", str(name)).strip("_") or "term"


def formula_terms(
    text: str | None, records: Records, fixed: PriorLike, keyword: str, random: Any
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
    names = [_identifier(part.name) for part in parts]
    if fixed is not None and (term is None or term.table.empty):
        raise TypeError("fixed_effects is given, but the formula has no fixed effects.")
    if random is not None and not parts:
        raise TypeError(f"random_{keyword} is given, but the formula has no random effects.")
    given = random if isinstance(random, Mapping) else dict.fromkeys(names, random)
    priors = {_identifier(name): prior for name, prior in given.items()}
    if unknown := priors.keys() - set(names):
        raise ValueError(
            f"random_{keyword}: the formula has no random effect {name_some(sorted(unknown))}. It "
            f"has {name_some(names)}."
        )
    pairs = zip(parts, names, strict=True)
    return term, [FormulaRandom(part, **{keyword: priors.get(name)}) for part, name in pairs]


def named(terms: Sequence[Term]) -> dict[str, Term]:
    """Return the terms by name. Those without one are numbered from the second on."""
    given = [
        term._name if isinstance(term, Custom) else term._name and _identifier(term._name)
        for term in terms
    ]
    found: dict[str, Term] = {}
    taken = {*_RESERVED, *(name for term in terms for name in term._also_takes)}
    for term, name in zip(terms, given, strict=True):
        if name in found or name in taken:
            raise ValueError(
                f"terms: the name {name!r} is taken by another part of the model. Rename the term, "
                "or its column of data."
            )
        if not name:
            name = term._suggested_name()
            number = 1
            while name in found or name in given or name in taken:
                name = f"{term._suggested_name()}_{(number := number + 1)}"
        found[name] = term
    return found
