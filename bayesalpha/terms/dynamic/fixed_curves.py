"""The fixed effects of a dynamic model. Each has a curve."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesalpha.data import x_chromosome
from bayesalpha.data.crosses import Cross
from bayesalpha.data.formulas.aliasing import independent
from bayesalpha.data.formulas.covariates import select
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.joins import by_record, with_data, with_ids
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.records import Records, as_records
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.stored import read_json, store_json
from bayesalpha.terms.mixed.fixed_effects import fixed_columns, without_aliased

MAX_CELLS = 600  # Fixed effects times coefficients. Each iteration solves for all of them.
_STORED = "fixed_curves_description"


def covariates_of(cross: Cross) -> pd.DataFrame:
    """Return what a formula reads without data=: the cross's phenotypes, and its sexes."""
    table = pd.DataFrame(index=cross.ids) if cross.phenotypes is None else cross.phenotypes
    if cross.sex is None or "sex" in table.columns:
        return table
    return table.assign(sex=cross.sex.reindex(table.index.map(str)).to_numpy())


def _by_individual(text: str, records: Records, rows: Indices) -> tuple[Formula, pd.DataFrame]:
    """Return the formula and a row of data for each individual, which must have only one."""
    data = with_ids(by_record(records.data, records, "data"))
    first = data.iloc[np.unique(rows, return_index=True)[1]]
    formula = Formula.of(text, first)
    if formula.random(first):
        raise ValueError(
            "formula: dynamic_qtl takes only fixed effects. Each individual already has a random "
            "curve, so (1|id) is not needed. Write another factor without its brackets."
        )
    for name, column in select(data, list(formula.description["covariates"])).items():
        if (changes := column.to_numpy(object) != first[name].to_numpy(object)[rows]).any():
            raise ValueError(
                f"formula: {name!r} must have one value for each individual, but it changes for "
                f"{name_some(data.index[changes].unique())}. Every fixed effect gets its own "
                "curve, so leave time out of the formula."
            )
    return formula, first


@dataclass(frozen=True, eq=False)
class FixedCurves:
    """The `kept` columns of a formula, and then those `by_group` that the X chromosome needs."""

    formula: Formula | None = None
    kept: tuple[int, ...] = ()
    by_group: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        text: str | None,
        data: pd.DataFrame | None,
        cross: Cross,
        records: Records,
        rows: Indices,
        individuals: Indices,
    ) -> tuple[Self, pd.DataFrame]:
        """Return the fixed effects, and their columns with a row for each individual."""
        formula = None
        kept: list[int] = []
        table = pd.DataFrame(index=range(len(individuals)))
        if text is not None:
            records = with_data(records, covariates_of(cross) if data is None else data)
            formula, first = _by_individual(text, records, rows)
            table, kept = without_aliased(formula.fixed(first))
        elif data is not None:
            raise TypeError("data is given, but no formula that would use it.")
        groups = table.iloc[:, :0]
        if cross._groups is not None:
            groups = x_chromosome.group_columns(cross._groups[individuals])
            groups = groups.loc[:, independent(np.hstack([table, groups]))[len(kept) :]]
        if len(groups.columns):
            logger.warning(
                "Added curves for %s. Without them, those differences would look like a QTL on "
                "the X chromosome.",
                name_some(groups.columns),
            )
        return cls(formula, tuple(kept), tuple(groups.columns)), pd.concat([table, groups], axis=1)

    @property
    def count(self) -> int:
        """The number of fixed effects, beside the intercept."""
        return len(self.kept) + len(self.by_group)

    def design(self, cross: Cross, data: pd.DataFrame | None) -> Floats:
        """Return a column of ones and then the fixed effects, for everyone in a cross."""
        columns: list[Any] = [np.ones(len(cross.ids))]
        if self.formula is not None:
            columns.append(fixed_columns(self.formula, list(self.kept), self._rows(cross, data)))
        elif data is not None:
            raise TypeError("data is given, but the fit has no formula that would use it.")
        if self.by_group:
            assert cross._groups is not None
            columns.append(x_chromosome.group_columns(cross._groups)[list(self.by_group)])
        return np.column_stack(columns)

    @staticmethod
    def _rows(cross: Cross, data: pd.DataFrame | None) -> pd.DataFrame:
        """Return a row of the covariates for each individual of a cross."""
        everyone = pd.Series(0.0, cross.ids) if cross._has_ids else np.zeros(len(cross.ids))
        records = with_data(as_records(everyone), covariates_of(cross) if data is None else data)
        return with_ids(by_record(records.data, records, "data"))

    def store(self, labels: pd.Index) -> None:
        """Add the dimension and the constant data to the current model."""
        if len(labels):
            pm.modelcontext(None).add_coord("fixed_effect", pd.Index(labels, dtype=str))
        if self.formula is not None or self.by_group:
            formula = self.formula and self.formula.description
            store_json(_STORED, {"formula": formula, "kept": self.kept, "by_group": self.by_group})

    @classmethod
    def stored(cls, constant_data: xr.Dataset) -> Self:
        """Return what `store` put in a fit."""
        if _STORED not in constant_data:
            return cls()
        found = read_json(constant_data[_STORED])
        formula = found["formula"] and Formula.stored(found["formula"])
        return cls(formula, tuple(found["kept"]), tuple(found["by_group"]))
