"""Expanding the operators of a formula into terms, by the rules of R and lme4."""

import itertools
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from bayesalpha.data.formulas.syntax import (
    Call,
    Column,
    Constant,
    MisreadError,
    Node,
    Operation,
    label_of,
)

MAX_TERMS = 2000


class Term(NamedTuple):
    """A product of variables. A random one varies between the levels of its `groups`.

    The random intercept is the term with groups and no variables. `is_crossed` says that `*` or a
    power made the term, so that it was not written out.
    """

    variables: tuple[Node, ...]
    groups: tuple[Column, ...] = ()
    is_crossed: bool = False

    @property
    def key(self) -> tuple[frozenset[Node], frozenset[Node]]:
        """What two terms share if they are the same, in whatever order they were written."""
        return frozenset(self.variables), frozenset(self.groups)


class Sum(NamedTuple):
    """Terms in order. `intercept` is True if the formula adds it, and False if it removes it."""

    terms: list[Term]
    intercept: bool | None = None


def _distinct(terms: Iterable[Term], node: Node) -> list[Term]:
    found: dict[object, Term] = {}
    for term in terms:
        found.setdefault(term.key, term)
        if len(found) > MAX_TERMS:
            raise MisreadError(node.place, f"it has more than {MAX_TERMS:,} terms")
    return list(found.values())


def _product(terms: Iterable[Term], is_crossed: bool = False) -> Term:
    variables = dict.fromkeys(variable for term in terms for variable in term.variables)
    return Term(tuple(variables), is_crossed=is_crossed)


def _plain_terms(node: Node, operation: Operation) -> list[Term]:
    """Return the terms of an operand that can be multiplied."""
    terms, intercept = expand(node)
    if not terms or intercept is not None or any(term.groups for term in terms):
        reason = f"{operation.symbol} needs variables here, not 0, 1 or a random effect"
        raise MisreadError(operation.place, reason)
    return terms


def _multiplied(node: Operation) -> list[Term]:
    left, right = (_plain_terms(operand, node) for operand in node.operands)
    if node.symbol == "/":
        return _distinct([*left, *(_product([*left, term]) for term in right)], node)
    if node.symbol == "%in%":
        return _distinct((_product([term, *right]) for term in left), node)
    is_crossed = node.symbol == "*"
    products = (_product(pair, is_crossed) for pair in itertools.product(left, right))
    return _distinct(itertools.chain(left + right if is_crossed else [], products), node)


def _power(node: Operation) -> list[Term]:
    base, power = node.operands
    if not (isinstance(power, Constant) and type(power.value) is int and power.value >= 1):
        raise MisreadError(power.place, "the power of a sum must be a whole number, such as 2")
    terms = found = _plain_terms(base, node)
    if len(terms) == 1:
        advice = f"I({label_of(node, brackets=True)})"
        raise MisreadError(
            node.place, f"a power of one term does nothing. For numbers, use {advice}"
        )
    for _ in range(min(power.value, len(terms)) - 1):
        products = (_product(pair, True) for pair in itertools.product(found, terms))
        found = _distinct(itertools.chain(found, products), node)
    return found


def _random(node: Operation) -> list[Term]:
    slopes, intercept = expand(node.operands[0])
    if any(term.groups for term in slopes):
        raise MisreadError(node.place, "a random effect cannot hold another")
    slopes = slopes if intercept is False else [Term(()), *slopes]
    if not slopes:
        raise MisreadError(node.place, "a random effect needs 1 or a variable before the bar")
    groups = []
    for term in _plain_terms(node.operands[1], node):
        columns = tuple(variable for variable in term.variables if isinstance(variable, Column))
        if len(columns) < len(term.variables):
            raise MisreadError(node.place, "only columns can follow the bar")
        groups.append(columns)
    return [slope._replace(groups=columns) for slope in slopes for columns in groups]


def _added(node: Operation) -> Sum:
    # A long sum is a deep tree, so its left side is walked without recursion.
    steps = [node]
    while _is_addition(left := steps[-1].operands[0]) and len(steps[-1].operands) == 2:
        assert isinstance(left, Operation)
        steps.append(left)
    terms, intercept = expand(left) if len(steps[-1].operands) == 2 else Sum([])
    for step in reversed(steps):
        right = expand(step.operands[-1])
        if right.intercept is not None:
            intercept = right.intercept == (step.symbol == "+")
        if step.symbol == "+":
            terms = _distinct(terms + right.terms, step)
            continue
        removed = {term.key for term in right.terms}
        if not removed <= {term.key for term in terms}:
            warnings.warn(
                f"formula: the minus at character {step.place + 1} removes a term that is not in "
                "the formula before it.",
                stacklevel=2,
            )
        terms = [term for term in terms if term.key not in removed]
    return Sum(terms, intercept)


def _is_addition(node: Node) -> bool:
    return isinstance(node, Operation) and node.symbol in ("+", "-")


def expand(node: Node) -> Sum:
    """Return the terms of a tree."""
    if isinstance(node, Column | Call):
        return Sum([Term((node,))])
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return Sum([Term((Column(node.place, node.value),))])
        if node.value not in (0, 1):
            raise MisreadError(node.place, "the only constants that can be terms are 0 and 1")
        return Sum([], node.value == 1)
    assert isinstance(node, Operation)
    if _is_addition(node):
        return _added(node)
    if node.symbol in ("*", ":", "/", "%in%"):
        return Sum(_multiplied(node))
    if node.symbol == "**":
        return Sum(_power(node))
    if node.symbol == "|":
        return Sum(_random(node))
    raise MisreadError(node.place, "a comparison must be inside I()")
