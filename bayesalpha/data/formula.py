"""Formulas such as "sex + age + (1|cage)", read by the formulae library.

A fit stores its formula as text, so a formula may call only the functions listed here.
"""

import copy
import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import as_text, name_some
from bayesalpha.kernels._jit import Floats

MAX_FIXED = 2000  # Fixed effects are drawn jointly, in time cubic in their number.

_MATHEMATICS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
_FUNCTIONS = ("C", "T", "S", "I", "center", "scale", "poly", "bs", "cr", "cc", *_MATHEMATICS)


class RandomPart(NamedTuple):
    """One random effect: the level of each row, and what multiplies it unless that is one."""

    name: str
    levels: pd.Series
    slopes: Floats | None


def _parse(text: str) -> Any:
    from formulae import model_description
    from formulae.scanner import Scanner

    if not isinstance(text, str):
        raise TypeError(f"formula must be text, such as 'sex + (1|cage)', not {text!r}.")
    text = text.strip().removeprefix("~")
    try:
        tokens, model = Scanner(text).scan(), model_description(text)
    except Exception as error:  # Its errors have no common class.
        raise ValueError(f"formula: cannot read {text!r}: {error}") from None
    for first, second in itertools.pairwise(tokens):
        called = first.kind in ("IDENTIFIER", "BQNAME") and second.kind == "LEFT_PAREN"
        if called and first.lexeme.removeprefix("np.") not in _FUNCTIONS:
            raise ValueError(
                f"formula: {first.lexeme!r} is not among its functions: {', '.join(_FUNCTIONS)}."
            )
    if model.response is not None:
        raise ValueError("formula must have no left side: the phenotypes are y.")
    if "Intercept" not in [term.name for term in model.common_terms]:
        raise ValueError("formula must keep the intercept. To fix it at zero, pass intercept=0.")
    return model


def _columns_of(model: Any) -> list[str]:
    return sorted(name for name in model.var_names if name)


def _select(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if absent := [name for name in names if list(data.columns).count(name) != 1]:
        raise ValueError(
            f"formula: data must have one column named {name_some(absent)}. It has "
            f"{name_some(data.columns)}."
        )
    return data[names]


def _pack(column: pd.Series) -> dict[str, Any]:
    """Return a covariate as plain lists. A factor has its levels, with the reference first."""
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column):
        return {"values": _numbers(column).tolist(), "levels": None}
    values = as_levels(column)
    check_present(values, f"data: {column.name!r}")
    levels = sorted(found := set(values))
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [level for level in map(as_text, column.cat.categories) if level in found]
    return {"values": values.tolist(), "levels": levels}


def _numbers(column: pd.Series) -> Any:
    check_present(column, f"data: {column.name!r}")
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(
            f"data: {column.name!r} must hold finite numbers, but ID {column.index[wrong[0]]!r} "
            f"has {str(column.iloc[wrong[0]])!r}."
        )
    return values


class Formula:
    """A formula with the covariates of its fit, which fix its levels, centres and knots."""

    def __init__(self, text: str, covariates: dict[str, dict[str, Any]]) -> None:
        from formulae.terms import Intercept

        self.text, self.covariates, model = text, covariates, _parse(text)
        self._frame = pd.DataFrame(
            {
                name: packed["values"]
                if packed["levels"] is None
                else pd.Categorical(packed["values"], packed["levels"], ordered=True)
                for name, packed in covariates.items()
            }
        )
        self._fixed = self._learn(model.common_terms)
        self._groups: list[tuple[list[str], Any]] = []
        plain = {term.factor.name for term in model.group_terms if term.expr.name == "Intercept"}
        for term in model.group_terms:
            factors = [part.name for part in term.factor.components]
            if not set(factors) <= covariates.keys():
                raise ValueError(f"formula: in ({term.name}), only columns can follow the bar.")
            beside = [Intercept()] * (term.factor.name in plain)
            slopes = None if term.expr.name == "Intercept" else self._learn([*beside, term.expr])
            self._groups.append((factors, slopes))

    @classmethod
    def of(cls, text: str, data: pd.DataFrame) -> "Formula":
        """Return the formula, as it applies to these records."""
        table = _select(data, _columns_of(_parse(text)))
        return cls(text, {name: _pack(column) for name, column in table.items()})

    def _learn(self, terms: list[Any]) -> Any:
        from formulae.environment import Environment
        from formulae.matrices import DesignMatrices
        from formulae.terms import Model

        model, functions = Model(*copy.deepcopy(terms)), {f: getattr(np, f) for f in _MATHEMATICS}
        for name in _columns_of(model):
            if len(self.covariates[name]["levels"] or ()) > MAX_FIXED:
                raise ValueError(
                    f"formula: {name!r} has more than {MAX_FIXED:,} levels. Make it random."
                )
        try:
            with np.errstate(all="ignore"):
                return DesignMatrices(
                    model, self._frame, Environment([functions, {"np": np}])
                ).common
        except Exception as error:
            raise ValueError(f"formula: cannot evaluate {self.text!r}: {error}") from None

    def _evaluate(self, learnt: Any, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns of some terms for any rows, without the intercept."""
        from formulae import config

        frame = pd.DataFrame(index=range(len(data)))
        names = sorted({name for term in learnt.terms.values() for name in term.var_names if name})
        for name, column in _select(data, names).items():
            is_factor = self.covariates[name]["levels"] is not None
            frame[name] = _pack(as_levels(column))["values"] if is_factor else _numbers(column)
        setting, config["EVAL_UNSEEN_CATEGORIES"] = config["EVAL_UNSEEN_CATEGORIES"], "error"
        try:
            with np.errstate(all="ignore"):
                table = learnt.evaluate_new_data(frame).as_dataframe().astype(float)
        except ValueError as error:
            raise ValueError(f"data: the fit has no fixed effect for some rows. {error}") from None
        finally:
            config["EVAL_UNSEEN_CATEGORIES"] = setting
        for row, place in np.argwhere(~np.isfinite(table.to_numpy()))[:1]:
            raise ValueError(
                f"formula: {table.columns[place]} is not finite for ID {data.index[row]!r}."
            )
        table = table.iloc[:, int("Intercept" in learnt.terms) :]
        return table.rename(columns=lambda label: re.sub(r"(?<=\d)\.0\]", "]", label))

    def fixed(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns of the fixed effects."""
        return self._evaluate(self._fixed, data)

    def random(self, data: pd.DataFrame) -> list[RandomPart]:
        """Return the random effects. Each slope is one of its own, independent of the others."""
        parts = []
        for factors, slopes in self._groups:
            columns = [as_levels(column) for _, column in _select(data, factors).items()]
            for column in columns:
                check_present(column, f"data: {column.name!r}")
            if len(columns) > 1:  # So that "a:b" with "c" is not "a" with "b:c".
                columns = [
                    column.str.replace(r"([:\\])", r"\\\1", regex=True) for column in columns
                ]
            levels = pd.Series(list(map(":".join, zip(*columns, strict=True))), data.index)
            name = "_".join(factors)
            if slopes is None:
                parts.append(RandomPart(name, levels, None))
                continue
            for label, column in self._evaluate(slopes, data).items():
                parts.append(RandomPart(f"{name}_{label}", levels, column.to_numpy()))
        return parts
