"""The columns of some terms, for the records of a fit and for any other rows."""

import collections
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalpha.data.formulas.algebra import Term
from bayesalpha.data.formulas.contrasts import ColumnGroup, check_margins, column_groups
from bayesalpha.data.formulas.syntax import MisreadError, Node, columns_in, label_of
from bayesalpha.data.formulas.variables import Evaluator, Factor
from bayesalpha.data.labels import name_some
from bayesalpha.kernels.jit import Floats

MAX_FIXED = 2000  # Fixed effects are drawn jointly, in time cubic in their number.

_BOOLEAN_LEVELS = ["False", "True"]


def _is_boolean(value: Any) -> bool:
    return not isinstance(value, Factor) and value.dtype == bool


def _as_coded(value: Any) -> Any:
    """Return a Factor, or a matrix. As in R, booleans are a factor."""
    if _is_boolean(value):
        return Factor.of(np.array(_BOOLEAN_LEVELS, object)[value.astype(int)], _BOOLEAN_LEVELS)
    return value if isinstance(value, Factor) else value.reshape(len(value), -1)


class _Contrasts:
    """The names of one variable's columns, and for each level the columns that are not zero."""

    def __init__(self, node: Node, label: str, value: Any, is_full: bool) -> None:
        coded = _as_coded(value)
        if not isinstance(coded, Factor):
            count = coded.shape[1]
            self.labels = [label] if count == 1 else [f"{label}[{k}]" for k in range(count)]
            return
        if coded.reference not in coded.levels:
            reason = f"the reference must be one of the levels {name_some(coded.levels)}"
            raise MisreadError(node.place, reason)
        has_mean = is_full and coded.sums_to_zero
        keeps_all = is_full and not has_mean
        named = [level for level in coded.levels if keeps_all or level != coded.reference]
        self.labels = [f"{label}[{name}]" for name in ["mean"] * has_mean + named]
        if _is_boolean(value) and not is_full:
            self.labels = [label]
        self.entries = {level: [(0, 1.0)] * has_mean for level in coded.levels}
        for column, level in enumerate(named, has_mean):
            self.entries[level].append((column, 1.0))
            if coded.sums_to_zero:
                self.entries[coded.reference].append((column, -1.0))


class _Columns:
    """One group. A *cell* is a combination of levels, and only those with records have columns."""

    def __init__(
        self, group: ColumnGroup, values: Mapping[Node, Any], labels: Mapping[Node, str]
    ) -> None:
        coded = {node: _as_coded(values[node]) for node in group.variables}
        contrasts = {
            node: _Contrasts(node, labels[node], values[node], node in group.full) for node in coded
        }
        self._labels = labels
        self._factors = [node for node in coded if isinstance(coded[node], Factor)]
        self._numeric = [node for node in coded if node not in self._factors]
        self._cells = self._cells_of(coded).unique()
        used, self._by_cell = self._code_cells([contrasts[node] for node in self._factors])
        self._choices = []  # For each column: that of the factors, and that of each other variable.
        keys = []
        for number, factor_columns in enumerate(used):
            for others in itertools.product(*(range(coded[v].shape[1]) for v in self._numeric)):
                chosen = dict(
                    zip(self._factors + self._numeric, factor_columns + others, strict=True)
                )
                keys.append([chosen[node] for node in coded])
                self._choices.append((number, *others))
                _check_width(len(keys), group.variables[0])
        self._choices = [choice for _, choice in sorted(zip(keys, self._choices, strict=True))]
        self.labels = [
            ":".join(contrasts[node].labels[k] for node, k in zip(coded, key, strict=True))
            for key in sorted(keys)
        ]

    def _cells_of(self, coded: Mapping[Node, Any]) -> pd.MultiIndex:
        levels = [coded[node].values for node in self._factors]
        return pd.MultiIndex.from_arrays(levels or [np.zeros(len(coded[self._numeric[0]]))])

    def levels(self, coded: Mapping[Node, Any]) -> dict[str, pd.MultiIndex]:
        """Return each row's cell by the name of the group, unless the group has slopes."""
        name = ":".join(self._labels[node] for node in self._factors)
        return {} if self._numeric else {name: self._cells_of(coded)}

    def _code_cells(self, contrasts: Sequence[_Contrasts]) -> tuple[list[tuple[int, ...]], Any]:
        """Return the products of the factors' columns that are not all zero, and their values."""
        used: dict[tuple[int, ...], int] = {}
        rows = []
        columns = []
        values = []
        for row, cell in enumerate(self._cells):
            entries = [
                contrast.entries[level] for contrast, level in zip(contrasts, cell, strict=False)
            ]
            for chosen in itertools.product(*entries):
                rows.append(row)
                columns.append(used.setdefault(tuple(column for column, _ in chosen), len(used)))
                values.append(math.prod(value for _, value in chosen))
                if len(used) > MAX_FIXED:
                    _check_width(len(used), self._factors[0])
        shape = len(self._cells) + 1, len(used)  # The last row serves a cell that is new.
        return list(used), sparse.csr_array((values, (rows, columns)), shape, float)

    def matrix(self, coded: Mapping[Node, Any]) -> tuple[Floats, list[tuple[int, str]]]:
        """Return the columns, and the number and the cell of each row whose cell is new."""
        cells = self._cells_of(coded)
        places = self._cells.get_indexer(cells)
        choices = np.array(self._choices, int).reshape(-1, 1 + len(self._numeric)).T
        matrix = self._by_cell[places][:, choices[0]].toarray()
        for node, chosen in zip(self._numeric, choices[1:], strict=True):
            matrix *= coded[node][:, chosen]
        name = ":".join(self._labels[node] for node in self._factors)
        new = np.flatnonzero(places < 0).tolist()
        return matrix, [(row, f"({', '.join(cells[row])}) of {name}") for row in new]


def _check_width(count: int, node: Node) -> None:
    """Refuse too many columns, as soon as that is known."""
    if count > MAX_FIXED:
        reason = f"it passes the limit of {MAX_FIXED:,} columns. Make the largest factor random"
        raise MisreadError(node.place, reason)


class Design:
    """The columns of some terms, without the intercept.

    `training` fixes their levels and knots. `names` are the columns of the data that they read.
    """

    def __init__(
        self, terms: Sequence[Term], training: Mapping[str, Any], intercept: bool = True
    ) -> None:
        self._evaluator = Evaluator()
        self._are_slopes = any(term.groups for term in terms)
        self._variables = list(dict.fromkeys(node for term in terms for node in term.variables))
        self.names = sorted({name for node in self._variables for name in columns_in(node)})
        values = self._values(training)
        factors = {node for node in values if isinstance(_as_coded(values[node]), Factor)}
        if not self._are_slopes:
            check_margins(terms, factors)
        counts = collections.Counter(map(label_of, values))
        labels = {node: label_of(node, counts[label_of(node)] > 1) for node in values}
        self._blocks: list[_Columns] = []
        self.labels: list[str] = []
        for group in column_groups(terms, factors, intercept):
            self._blocks.append(_Columns(group, values, labels))
            self.labels += self._blocks[-1].labels
            _check_width(len(self.labels), group.variables[0])

    def _values(self, columns: Mapping[str, Any]) -> dict[Node, Any]:
        """Return each variable's values. In a random slope, booleans are the numbers 0 and 1."""
        values = {node: self._evaluator.variable(node, columns) for node in self._variables}
        return {
            node: value.astype(float) if self._are_slopes and _is_boolean(value) else value
            for node, value in values.items()
        }

    def levels(self, columns: Mapping[str, Any]) -> dict[str, pd.MultiIndex]:
        """Return each row's level of every factor, and of every interaction of factors."""
        coded = {node: _as_coded(value) for node, value in self._values(columns).items()}
        return {k: cells for group in self._blocks for k, cells in group.levels(coded).items()}

    def matrix(self, columns: Mapping[str, Any], n_rows: int) -> tuple[Floats, dict[int, str]]:
        """Return the columns for any rows, and by row number the levels that are new."""
        coded = {node: _as_coded(value) for node, value in self._values(columns).items()}
        parts = [np.empty((n_rows, 0))]
        new = dict[int, str]()
        for group in self._blocks:
            with np.errstate(all="ignore"):
                matrix, new_cells = group.matrix(coded)
            parts.append(matrix)
            new = dict(new_cells) | new
        return np.hstack(parts), new
