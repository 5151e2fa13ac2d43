"""Which factors of each term have a column for every level, and which lose their reference level.

A term with the factors a and b holds four *effects*: the constant, a, b and a:b, each times the
term's numeric variables. A factor with contrasts is in all the effects of its group of columns. A
factor with every level is in half of them. The groups are chosen to hold each effect once.
"""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from bayesalpha.data.formulas.algebra import Term
from bayesalpha.data.formulas.syntax import Call, MisreadError, Node, label_of
from bayesalpha.data.formulas.variables import SPLINES

MAX_FACTORS = 8  # In one term.

Effect = frozenset[Node]


class ColumnGroup(NamedTuple):
    """The products of some variables' columns. The `full` factors have one for every level."""

    variables: tuple[Node, ...]
    full: frozenset[Node]


def _effects(variables: Sequence[Node], full: Collection[Node]) -> list[Effect]:
    """Return the effects that a group holds, the smallest first."""
    optional = [variable for variable in variables if variable in full]
    if len(optional) > MAX_FACTORS:
        raise MisreadError(optional[-1].place, f"a term has more than {MAX_FACTORS} factors")
    always = frozenset(variables).difference(optional)
    return [
        always.union(chosen)
        for size in range(len(optional) + 1)
        for chosen in itertools.combinations(optional, size)
    ]


def _merged(effects: Iterable[Effect]) -> list[tuple[Effect, Effect]]:
    """Return few groups that hold these effects, each as its variables and its full factors."""
    groups: list[tuple[Effect, Effect]] = [(effect, frozenset()) for effect in effects]
    while True:
        for (first, (small, full)), (second, (large, also_full)) in itertools.combinations(
            enumerate(groups), 2
        ):
            if small < large and len(large) == len(small) + 1 and full == also_full:
                groups[second] = large, full | (large - small)
                del groups[first]
                break
        else:
            return groups


def _blocks_of_each(
    terms: Sequence[Term], factors: Collection[Node], intercept: bool
) -> list[list[ColumnGroup]]:
    held: set[Effect] = {frozenset()} if intercept else set()
    numbers = {frozenset(term.variables): number for number, term in enumerate(terms)}
    found: dict[int, list[ColumnGroup]] = {}

    def code(number: int) -> None:
        variables = terms[number].variables
        effects = _effects(variables, factors)
        for effect in effects[:-1]:  # A smaller term keeps its own effect, wherever it is written.
            if effect in numbers and numbers[effect] not in found:
                code(numbers[effect])
        *smaller, (_, full) = _merged(effect for effect in effects if effect not in held)
        held.update(effects)
        factors_first = sorted(variables, key=lambda variable: variable not in factors)
        found[number] = [
            *(
                ColumnGroup(tuple(v for v in factors_first if v in some), all_)
                for some, all_ in smaller
            ),
            ColumnGroup(variables, full),
        ]

    for number in range(len(terms)):
        if number not in found:
            code(number)
    return [found[number] for number in range(len(terms))]


def column_groups(
    terms: Sequence[Term], factors: Collection[Node], intercept: bool
) -> list[ColumnGroup]:
    """Return the groups of columns of the terms, in their order.

    In `a/b`, one mention of `a` serves two terms. If the last term has every level of it, so do the
    others, and the aliased columns are dropped later. The released names of the effects need this.
    """
    each = _blocks_of_each(terms, factors, intercept)
    is_full = {
        variable.place: variable in groups[-1].full
        for term, groups in zip(terms, each, strict=True)
        for variable in term.variables
        if not term.is_crossed
    }
    for term, groups in zip(terms, each, strict=True):
        if not term.is_crossed:
            shared = {variable for variable in term.variables if is_full[variable.place]}
            groups[-1] = ColumnGroup(term.variables, groups[-1].full | shared)
    return [group for groups in each for group in groups]


def check_margins(terms: Sequence[Term], factors: Collection[Node]) -> None:
    """Refuse terms that R reads in another way, because a smaller term is absent.

    R gives a factor contrasts if the rest of its term is part of any earlier term. In `a:x + a:b`
    that loses the effect of `a`. And R's splines differ from ours by a constant, which matters in
    `a:bs(x, df=4)` unless `a` is there too.
    """
    in_r: set[Effect] = {frozenset()}
    earlier: list[Effect] = [frozenset()]
    needed: dict[Effect, Term] = {}
    for term in sorted(terms, key=lambda term: len(term.variables)):
        whole = frozenset(term.variables)
        full = [
            v
            for v in whole
            if v in factors and not any(whole - {v} <= before for before in earlier)
        ]
        in_r.update(_effects(term.variables, full))
        earlier.append(whole)
        splines = [v for v in whole if isinstance(v, Call) and v.function in SPLINES]
        needed = dict.fromkeys(_effects(term.variables, {*factors, *splines}), term) | needed
    for effect in sorted(needed, key=len):
        if effect not in in_r:
            variables = needed[effect].variables
            absent = ":".join(label_of(variable) for variable in variables if variable in effect)
            raise MisreadError(
                variables[0].place,
                f"{':'.join(map(label_of, variables))} has more than one reading without the term "
                f"{absent}. Add {absent} to the formula",
            )
