"""The values of a formula's variables, such as `sex` or `bs(age, df=4)`.

A fit stores its formula as text, so a formula can call only the functions that are listed here.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.formulas.syntax import (
    COMPARISONS,
    Call,
    Column,
    Constant,
    MisreadError,
    Node,
    Operation,
)
from bayesalpha.data.labels import as_text, name_some

MATHEMATICS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
SPLINES = ("bs", "cr", "cc")
_LEARNT = ("center", "scale", "poly", *SPLINES)  # They keep what they learn from the fit's records.
FUNCTIONS = ("C", "T", "S", "I", *_LEARNT, *MATHEMATICS)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Factor(NamedTuple):
    """Each row's level, as text. `reference` is the level that has no column of its own."""

    values: Any
    levels: list[str]
    reference: str
    sums_to_zero: bool = False

    @classmethod
    def of(cls, values: Any, levels: list[str]) -> "Factor":
        """Return the factor whose reference is its first level."""
        return cls(np.asarray(values, object), levels, levels[0])


def _numbers(value: Any) -> Any:
    if isinstance(value, Factor | str) or value is None:
        raise ValueError("this needs numbers, not text")
    return np.asarray(value, float)


def _one_column(value: Any) -> Any:
    if isinstance(value, Factor) or np.ndim(value) == 1:
        return value
    raise ValueError("this needs one column of the data")


def _as_factor(data: Any) -> Factor:
    if isinstance(_one_column(data), Factor):
        return data
    if data.dtype != bool and not np.isfinite(data).all():
        raise ValueError("some of its values are not finite")
    codes, levels = pd.factorize(data, sort=True)
    labels = [as_text(level) for level in levels]
    return Factor.of(np.array(labels, object)[codes], labels)


def _treatment(data: Any, ref: Any = None) -> Factor:
    factor = _as_factor(data)
    reference = factor.levels[0] if ref is None else as_text(ref)
    return factor._replace(reference=reference, sums_to_zero=False)


def _sum_to_zero(data: Any, omit: Any = None) -> Factor:
    factor = _as_factor(data)
    reference = factor.levels[-1] if omit is None else as_text(omit)
    return factor._replace(reference=reference, sums_to_zero=True)


_CODINGS: dict[str, Callable[..., Factor]] = {"C": _as_factor, "T": _treatment, "S": _sum_to_zero}


def _compare_levels(symbol: str, sides: list[Any]) -> Any:
    """Compare a factor with a level, or with another factor. The order is that of its levels."""
    levels = next(side.levels for side in sides if isinstance(side, Factor))
    texts = []
    for side in sides:
        if not isinstance(side, Factor) and (np.ndim(side) or as_text(side) not in levels):
            raise ValueError(f"text can be compared only with its levels: {name_some(levels)}")
        texts.append(side.values if isinstance(side, Factor) else [as_text(side)])
    if symbol in ("==", "!="):
        return _OPERATORS[symbol](*(np.asarray(text, object) for text in texts))
    ranks = [pd.Index(levels, dtype=object).get_indexer(text) for text in texts]
    if any((rank < 0).any() for rank in ranks):
        raise ValueError(f"only these levels have an order: {name_some(levels)}")
    return _OPERATORS[symbol](*ranks)


class Evaluator:
    """Evaluates variables. The first rows that it sees fix their centres, scales and knots."""

    def __init__(self) -> None:
        self._transforms: dict[Call, Any] = {}

    def variable(self, node: Node, columns: Mapping[str, Any]) -> Any:
        """Return a Factor, or an array of numbers or of booleans with a row for each record."""
        with np.errstate(all="ignore"):
            value = self._value(node, columns)
        if not isinstance(value, Factor) and not (np.ndim(value) and np.size(value)):
            raise MisreadError(node.place, "this gives no column")
        return value

    def _value(self, node: Node, columns: Mapping[str, Any]) -> Any:
        if isinstance(node, Column):
            return columns[node.name]
        if isinstance(node, Constant):
            return node.value
        assert isinstance(node, Operation | Call)
        try:
            if isinstance(node, Operation):
                return self._operation(node, columns)
            return self._call(node, columns)
        except (ValueError, TypeError, IndexError, ArithmeticError) as error:
            raise MisreadError(node.place, str(error).rstrip(".")) from None

    def _operation(self, node: Operation, columns: Mapping[str, Any]) -> Any:
        if node.symbol not in _OPERATORS:
            raise ValueError(f"{node.symbol} has no meaning inside a function")
        sides = [self._value(operand, columns) for operand in node.operands]
        if node.symbol in COMPARISONS and any(isinstance(side, Factor) for side in sides):
            return _compare_levels(node.symbol, sides)
        numbers = [_numbers(side) for side in sides]
        if any(side.ndim > 1 for side in numbers):
            raise ValueError("arithmetic needs single columns")
        value = _OPERATORS[node.symbol](*[0.0, *numbers][-2:])  # A sign is 0 + x or 0 - x.
        return value if value.ndim else value.item()

    def _call(self, node: Call, columns: Mapping[str, Any]) -> Any:
        name = node.function
        name = name.removeprefix("np.") if name.removeprefix("np.") in MATHEMATICS else name
        if name not in FUNCTIONS:
            raise ValueError(f"{name!r} is not among its functions: {', '.join(FUNCTIONS)}")
        keywords = dict(node.keywords)
        nodes = list(node.arguments) or [keywords.pop(k) for k in ("x", "data") if k in keywords]
        if not nodes:
            raise ValueError(f"{name} needs a column as its first argument")
        first, *settings = (self._value(argument, columns) for argument in nodes)
        options = {key: self._value(argument, columns) for key, argument in keywords.items()}
        if (settings or options) and name in ("C", "I", "center", "scale", *MATHEMATICS):
            raise ValueError(f"{name} takes one argument")
        if any(isinstance(value, Factor | np.ndarray) for value in (*settings, *options.values())):
            raise ValueError(f"only the first argument of {name} can be a column")
        if name == "I":
            return first
        if name in MATHEMATICS:
            value = getattr(np, name)(_numbers(first))
            return value if value.ndim else value.item()
        if name in _CODINGS:
            # The levels of a column of booleans are called 0 and 1.
            is_boolean = isinstance(nodes[0], Column) and not isinstance(first, Factor)
            return _CODINGS[name](_numbers(first) if is_boolean else first, *settings, **options)
        return self._transform(node)(_one_column(_numbers(first)), *settings, **options)

    def _transform(self, node: Call) -> Any:
        from formulae.transforms import TRANSFORMS

        return self._transforms.setdefault(node, TRANSFORMS[node.function]())
