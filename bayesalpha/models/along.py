"""What the factories of trials and of curves share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import pandas as pd
import pymc as pm

from bayesalpha.data.axes import Axis
from bayesalpha.data.formulas.formula import check_formula
from bayesalpha.data.genotypes import Genotypes, Labelled
from bayesalpha.data.joins import ByRecord, labelled, with_ids, with_weights
from bayesalpha.data.records import Records, RecordsLike, as_records, with_genotypes
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.likelihoods.choice import LikelihoodLike
from bayesalpha.likelihoods.likelihood import Likelihood
from bayesalpha.likelihoods.options import Ordinal
from bayesalpha.models.composition import as_terms, usable_records
from bayesalpha.models.regression import regression
from bayesalpha.terms.core.term import Term


class AlongOptions(TypedDict, total=False):
    """The keywords of `regression` that apply."""

    formula: str
    weights: ByRecord
    terms: Sequence[Term]
    fixed_effects: PriorLike
    random_variance: PriorLike
    residual_variance: PriorLike
    intercept: PriorLike
    heritability: float
    df: float
    likelihood: LikelihoodLike


def long_records(
    y: RecordsLike,
    relatives: Labelled,
    data: pd.DataFrame | None,
    options: Mapping[str, Any],
    keyword: str,
    given: ByRecord,
) -> tuple[Records, pd.Series]:
    """Return the usable records, whose data have all rows of y, and the column of a `keyword`."""
    if unknown := sorted(options.keys() - AlongOptions.__annotations__.keys()):
        raise TypeError(
            f"This model has no keyword {unknown[0]!r}. Of those of regression it takes: "
            f"{', '.join(AlongOptions.__annotations__)}."
        )
    terms = as_terms(options.get("terms"))
    records = usable_records(as_records(y, several=False), terms, data, None)
    what = "genotypes" if isinstance(relatives, Genotypes) else "the kernel"
    records = with_weights(with_genotypes(records, relatives, what), options.get("weights"))
    ids = records.given_ids

    def by_row(table: Any) -> Any:
        return table if table.index.equals(ids) else table.reindex(ids)

    column = by_row(labelled(given, records, keyword))
    if column.ndim != 1:
        raise ValueError(f"{keyword} must have one value for each record.")
    table = with_ids(pd.DataFrame(index=ids)) if records.data is None else by_row(records.data)
    name = given if isinstance(given, str) else keyword
    return replace(records, data=table), column.rename(name)


def quoted_name(name: object) -> str:
    """Return a column's name as a formula reads it."""
    if "`" in str(name):
        raise ValueError(f"The name {name!r} has a backtick. Rename that column.")
    return f"`{name}`"


def _takes_groups(options: Mapping[str, Any]) -> bool:
    """Say whether the residual variance can differ. A score's is one, and a user's is their own."""
    likelihood = options.get("likelihood")
    return not (isinstance(likelihood, Ordinal | Likelihood) or likelihood in ("binary", "ordinal"))


def regression_along(
    axis: Axis,
    records: Records,
    terms: Sequence[Term],
    means: str,
    columns: pd.DataFrame,
    groups: pd.Series | None,
    options: Mapping[str, Any],
) -> pm.Model:
    """Return the regression. Its formula begins with the `means`, which read these `columns`."""
    assert records.data is not None
    remaining = {name: value for name, value in options.items() if name != "weights"}
    formula = remaining.pop("formula", None)
    if formula is not None:
        check_formula(formula)
    parts = [means] * bool(means) + ([formula.strip().removeprefix("~")] if formula else [])
    data = records.data.assign(**{name: column.array for name, column in columns.items()})
    return regression(
        replace(records, data=data, axis=axis),
        [*terms, *as_terms(remaining.pop("terms", None))],
        formula=" + ".join(parts) or None,
        residual_groups=groups.to_numpy()
        if groups is not None and _takes_groups(options)
        else None,
        **remaining,
    )
