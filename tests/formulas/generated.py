"""Random formulas with what they mean, worked out without the package.

A term is a set of variables. Its columns here are every product of its factors' indicators and its
covariates. That is redundant, but it plainly spans the right space.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

FACTORS = ("a", "b", "c", "d", "C(year)", "S(e)", "flag")
COVARIATES = ("x", "z", "log(w)", "I(x**2)", "poly(z, 2)")


def table(seed, rows=700):
    """Return covariates. In every other table some combinations of levels have no record."""
    rng = np.random.default_rng(seed)
    levels = {"a": "ABC", "b": "pq", "c": "uvw", "d": "MF", "e": "rst", "year": (2019, 2020)}
    frame = pd.DataFrame({name: rng.choice(list(own), rows) for name, own in levels.items()})
    frame = frame.assign(flag=rng.random(rows) < 0.5, x=rng.normal(size=rows))
    frame = frame.assign(z=rng.normal(size=rows), w=rng.uniform(1, 5, rows))
    if seed % 2:
        empty = "(a == 'A' and b == 'p') or (a == 'C' and c == 'w') or (d == 'F' and e == 's')"
        frame = frame[~frame.eval(empty)]
    return frame.set_axis([f"r{k}" for k in range(len(frame))])


class Generated(NamedTuple):
    text: str
    terms: set


def _union(terms):
    return frozenset().union(*terms)


def _combined(symbol, left, right):
    products = {one | other for one in left for other in right}
    return {
        "+": left | right,
        ":": products,
        "*": left | right | products,
        "/": left | {_union(left) | term for term in right},
        "%in%": {term | _union(right) for term in left},
    }[symbol]


def _expression(names, rng):
    if len(names) == 1:
        return Generated(names[0], {frozenset(names)})
    cut = rng.integers(1, len(names))
    left, right = _expression(names[:cut], rng), _expression(names[cut:], rng)
    symbol = str(rng.choice(["+", ":", ":", "*", "*", "/", "%in%"]))
    text, terms = f"({left.text} {symbol} {right.text})", _combined(symbol, left.terms, right.terms)
    if symbol == "+" and rng.random() < 0.3:
        return Generated(f"({text}**2)", _combined("*", terms, terms))
    return Generated(text, terms)


def formula(seed):
    """Return a sum of up to three parts of up to four variables, sometimes less one term."""
    rng = np.random.default_rng(seed)
    pool = [*rng.permutation(FACTORS)[:4].tolist(), *rng.permutation(COVARIATES)[:2].tolist()]
    parts = [
        _expression(rng.permutation(pool)[: rng.integers(1, 5)].tolist(), rng)
        for _ in range(rng.integers(1, 4))
    ]
    text = " + ".join(part.text for part in parts)
    terms = set().union(*(part.terms for part in parts))
    if len(terms) > 1 and rng.random() < 0.25:
        removed = sorted(map(sorted, terms))[rng.integers(len(terms))]
        return Generated(f"{text} - {':'.join(removed)}", terms - {frozenset(removed)})
    return Generated(text, terms)


def _columns(name, frame):
    if name in FACTORS:
        column = frame[name.removeprefix("C(").removeprefix("S(").removesuffix(")")]
        return [(column == level).to_numpy(float) for level in column.unique()]
    x, z, w = (frame[own].to_numpy() for own in "xzw")
    if name == "poly(z, 2)":
        return list(np.linalg.qr(np.vander(z, 3, increasing=True))[0].T[1:])
    return [{"x": x, "z": z, "log(w)": np.log(w), "I(x**2)": x**2}[name]]


def indicator_columns(terms, frame):
    """Return a matrix that spans the intercept and the terms."""
    columns = [np.ones(len(frame))]
    for term in filter(None, terms):
        each = itertools.product(*(_columns(name, frame) for name in term))
        columns += [np.prod(chosen, axis=0) for chosen in each]
    return np.transpose(columns)


def _rank(matrix):
    norms = np.linalg.norm(matrix, axis=0)
    return np.linalg.matrix_rank(matrix[:, norms > 0] / norms[norms > 0], tol=1e-8)


def same_span(columns, expected):
    """Say whether our columns, with the intercept, span the same space as a matrix."""
    ours = np.column_stack([np.ones(len(expected)), columns])
    return _rank(ours) == _rank(expected) == _rank(np.hstack([ours, expected]))
