"""A formula, joined to the covariates of its fit."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesalpha.data.formulas import version_1
from bayesalpha.data.formulas.algebra import Term, expand
from bayesalpha.data.formulas.aliasing import estimable, independent
from bayesalpha.data.formulas.columns import Design
from bayesalpha.data.formulas.covariates import Covariates, pack, read, select, unpack
from bayesalpha.data.formulas.syntax import MisreadError, columns_in, parse
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import logger, name_some
from bayesalpha.kernels.jit import Floats

_VERSION = 2  # Of the rules by which a stored formula is read.


class RandomPart(NamedTuple):
    """One random effect: the level of each row, and what multiplies it unless that is one."""

    name: str
    levels: pd.Series
    slopes: Floats | None


class _Design(Protocol):
    names: list[str]
    labels: list[str]

    def matrix(self, columns: Mapping[str, Any], n_rows: int) -> tuple[Floats, dict[int, str]]: ...


class _Random(NamedTuple):
    """Random effects by the levels of some columns: intercepts, unless there are `slopes`."""

    groups: list[str]
    slopes: _Design | None


@contextlib.contextmanager
def _reading(text: str) -> Iterator[None]:
    """Turn a fault into an error that shows its place in the text."""
    try:
        yield
    except MisreadError as error:
        rest = text[error.place :]
        where = f"at {rest[:20]!r} (character {error.place + 1})" if rest else "at its end"
        raise ValueError(f"formula: cannot read {text!r} {where}: {error}.") from None
    except RecursionError:
        raise ValueError("formula: it has too many brackets inside one another.") from None


def _terms(text: str) -> list[Term]:
    if not isinstance(text, str):
        raise TypeError(f"formula must be text, such as 'sex + (1|cage)', not {text!r}.")
    with _reading(text):
        terms, intercept = expand(parse(text))
    if intercept is False:
        raise ValueError("formula must keep the intercept. To fix it at zero, pass intercept=0.")
    return terms


def check_formula(text: str) -> None:
    """Refuse a formula that cannot be read."""
    _terms(text)


def _designs(terms: Sequence[Term], covariates: Covariates) -> tuple[Design, list[_Random]]:
    """Return the fixed and the random effects. Each slope is coded by itself."""
    training = unpack(covariates)
    random = []
    with_intercepts = {frozenset(term.groups) for term in terms if not term.variables}
    for term in terms:
        if term.groups:
            intercept = frozenset(term.groups) in with_intercepts
            slopes = Design([term], training, intercept) if term.variables else None
            random.append(_Random([column.name for column in term.groups], slopes))
    return Design([term for term in terms if not term.groups], training), random


class Formula:
    """A formula with the covariates of its fit, which fix its levels, centres and knots."""

    def __init__(
        self, text: str, covariates: Covariates, fixed: _Design, random: Sequence[Any]
    ) -> None:
        self._text = text
        self._covariates = covariates
        self._fixed = fixed
        self._random = [_Random(*part) for part in random]

    @classmethod
    def of(cls, text: str, data: pd.DataFrame) -> "Formula":
        """Return the formula, as it applies to these records."""
        terms = _terms(text)
        with _reading(text):
            nodes = [node for term in terms for node in (*term.variables, *term.groups)]
            names = sorted({name for node in nodes for name in columns_in(node)})
            covariates = {name: pack(column) for name, column in select(data, names).items()}
            return cls(text, covariates, *_designs(terms, covariates))

    @classmethod
    def stored(cls, description: Mapping[str, Any]) -> "Formula":
        """Return the formula of a fit, read by the rules that the fit was made with."""
        text = description["text"]
        covariates = description["covariates"]
        if "version" in description:
            return cls._read(text, covariates)
        formula = cls(text, covariates, *version_1.designs(text, covariates))
        if formula._differs_from_today():
            logger.warning(
                "The release that made this fit may have left out parts of its formula, %r. It "
                "predicts as it did then. Fit it again to be sure of the whole formula.",
                text,
            )
        return formula

    @classmethod
    def _read(cls, text: str, covariates: Covariates) -> "Formula":
        with _reading(text):
            return cls(text, covariates, *_designs(_terms(text), covariates))

    def _differs_from_today(self) -> bool:
        try:
            today = self._read(self._text, self._covariates)
        except (ValueError, KeyError):  # It stores no covariate that comes after a cut.
            return True
        return independent(today._training).sum() != independent(self._training).sum()

    @property
    def description(self) -> dict[str, Any]:
        """What a fit stores."""
        return {"text": self._text, "covariates": self._covariates, "version": _VERSION}

    def _matrix(self, design: _Design, data: pd.DataFrame) -> tuple[Floats, dict[int, str]]:
        with _reading(self._text):
            return design.matrix(read(data, design.names, self._covariates), len(data))

    def _table(self, design: _Design, data: pd.DataFrame) -> pd.DataFrame:
        matrix, new = self._matrix(design, data)
        if new:
            raise ValueError(
                f"data: the fit has no fixed effect for the level {new[min(new)]}, which ID "
                f"{data.index[min(new)]!r} has. Rows with levels that are new: {len(new)}."
            )
        labels = pd.Index([re.sub(r"(?<=\d)\.0\]", "]", label) for label in design.labels])
        if labels.has_duplicates:
            repeated = name_some(labels[labels.duplicated()])
            raise ValueError(f"formula: two effects would have the same name: {repeated}.")
        for row, place in np.argwhere(~np.isfinite(matrix))[:1]:
            raise ValueError(f"formula: {labels[place]} is not finite for ID {data.index[row]!r}.")
        return pd.DataFrame(matrix, columns=labels)

    def fixed(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns of the fixed effects, without the intercept."""
        return self._table(self._fixed, data)

    def random(self, data: pd.DataFrame) -> list[RandomPart]:
        """Return the random effects. Each slope is one of its own, independent of the others."""
        parts = []
        seen = []
        for groups, slopes in self._random:
            columns = [as_levels(column) for _, column in select(data, groups).items()]
            for column in columns:
                check_present(column, f"data: {column.name!r}")
            if len(columns) > 1:  # So that "a:b" with "c" is not "a" with "b:c".
                columns = [
                    column.str.replace(r"([:\\])", r"\\\1", regex=True) for column in columns
                ]
            levels = pd.Series(list(map(":".join, zip(*columns, strict=True))), data.index)
            name = "_".join(groups)
            if slopes is None:
                parts.append(RandomPart(name, levels, None))
                continue
            for label, column in self._table(slopes, data).items():
                if (groups, label) not in seen:  # In (a*b|g), both b and a:b give columns of b.
                    seen.append((groups, label))
                    parts.append(RandomPart(f"{name}_{label}", levels, column.to_numpy()))
        return parts

    @cached_property
    def _training(self) -> Floats:
        """The fixed columns of the fit's records."""
        counts = [len(packed["values"]) for packed in self._covariates.values()]
        return self._fixed.matrix(unpack(self._covariates), max(counts, default=1))[0]

    def levels(self) -> dict[str, pd.MultiIndex]:
        """Return the level of each of the fit's records, for every fixed factor."""
        assert isinstance(self._fixed, Design)
        return self._fixed.levels(unpack(self._covariates))

    def is_estimable(self, data: pd.DataFrame, among: Any = None) -> Any:
        """Say for each row whether the fit's records, or those `among` them, fix its prediction."""
        matrix, new = self._matrix(self._fixed, data)
        for _, slopes in self._random:
            new |= self._matrix(slopes, data)[1] if slopes else {}
        known = ~np.isin(np.arange(len(data)), list(new))
        if not matrix.shape[1]:
            return known
        return known & estimable(self._training if among is None else self._training[among], matrix)
