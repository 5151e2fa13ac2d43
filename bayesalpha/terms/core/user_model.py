"""A term in a PyMC model that the user wrote, where we know nothing of the likelihood."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import name_some
from bayesalpha.data.records import Records, as_records, genotype_rows
from bayesalpha.terms.core.blueprint import Blueprint
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.heritability import declare_genetic_variance, values_of_individuals
from bayesalpha.terms.core.naming import named
from bayesalpha.terms.core.stored import descriptions_of, store_descriptions

if TYPE_CHECKING:
    from bayesalpha.terms.core.term import Term

_DF = 4.0


def _current_model() -> tuple[pm.Model, Blueprint]:
    """Return the model of the enclosing `with`, and what our terms have left in it so far."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("There is no model. Call build inside `with pm.Model():`.")
    if model.name or model.parent is not None:
        raise ValueError(
            "build cannot be used in a named or nested pm.Model, whose prefix would hide the "
            "term's variables. Give the term a name= instead."
        )
    blueprint = Blueprint.of(model.basic_RVs) or Blueprint([])
    if blueprint.likelihood is not None:
        raise ValueError("This model came from a factory. Pass the term to that, in terms=.")
    return model, blueprint


def _records(term: Term, ids: pd.Index | np.ndarray | Sequence) -> Records:
    """Return records without values, and refuse an ID that the term has no value for."""
    if np.ndim(ids) != 1 or not len(ids):
        raise ValueError("ids must list the ID of each record, as the index of your y does.")
    if term._on is not None:
        raise TypeError(f"on= needs a factory's data. Leave it out, and build on {term._on!r}.")
    index = ids if isinstance(ids, pd.Index) else pd.Index(ids)
    records = as_records(pd.Series(0.0, index), several=False)
    source = term._source
    if source is None:
        return records
    try:
        absent = genotype_rows(records, source, "the term") < 0
    except ValueError as error:
        raise ValueError(f"build joins ids to the term as a factory joins y. {error}") from None
    if absent.any():
        raise ValueError(
            f"The term has no row for these IDs: {name_some(records.ids[absent].unique())}. "
            "build returns a value for every ID, so leave their records out of your model."
        )
    return records


def _context(records: Records, variance: float | None) -> Context:
    """Return a context in which the guess of a term's variance is this one."""
    if variance is not None and (
        not isinstance(variance, numbers.Real) or not 0.0 < variance < math.inf
    ):
        raise ValueError(
            f"variance must be one positive number, not {variance!r}. It is a guess, for one "
            "trait. To fix a variance or to give its prior, use the term's own keywords."
        )
    total = 2.0 * float(variance or 1.0)
    return Context(
        records,
        mean=0.0,
        total_variance=total,
        variance=total,
        heritability=0.5,
        df=_DF,
        tuned=True,
        has_response=False,
        has_scale=variance is not None,
    )


def build_in_user_model(
    term: Term, ids: pd.Index | np.ndarray | Sequence, variance: float | None
) -> TensorVariable:
    """Add a term to the current model, with all that a fit needs to predict from it."""
    model, blueprint = _current_model()
    context = _context(_records(term, ids), variance)
    earlier = descriptions_of(model)
    (name,) = named([term], [description["name"] for description in earlier])
    context = replace(context, names=term._names(name), genetic=term._role == "genetic")
    users_dims = model.coords.keys() - {context.names.dim}
    try:
        built = term._build(context)
    except ValueError as error:
        if not re.search("already exists|Duplicate and incompatible coordinate", str(error)):
            raise
        raise ValueError(
            f"{error} Give the term a name=, which its variables then carry."
        ) from None
    description = {"name": name, "role": term._role, "in_user_model": True, **built.description}
    description["dims"] = [dim for dim in model.coords if dim not in users_dims]
    for values in values_of_individuals({name: built}).values():
        description["genetic_variance"] = declare_genetic_variance(f"{name}_", values).name
    store_descriptions([*earlier, description])
    Blueprint([*blueprint.terms, *built.samplers]).mark(model)
    return built.values
