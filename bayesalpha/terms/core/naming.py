"""The names of the terms of one model."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesalpha.terms.core.term import Term

_RESERVED = ("residual", "genetic", "fixed", "chromosome", "slab", "mixing", "scaled")


def identifier(name: object) -> str:
    """Return a name from the user's data in a form that PyMC and netCDF both take."""
    return re.sub(r"[\W_]+", "_", str(name)).strip("_") or "term"


def named(terms: Sequence[Term], in_use: Collection[str] = ()) -> dict[str, Term]:
    """Return the terms by name. Those without one are numbered from the second on."""
    given = [term._given_name() for term in terms]
    found: dict[str, Term] = {}
    taken = {*_RESERVED, *in_use, *(name for term in terms for name in term._also_takes)}
    for term, name in zip(terms, given, strict=True):
        if name in found or name in taken:
            raise ValueError(
                f"terms: the name {name!r} is taken by another part of the model. Rename the term, "
                "or its column of data."
            )
        if not name:
            name = term._suggested_name()
            number = 1
            while name in found or name in given or name in taken:
                name = f"{term._suggested_name()}_{(number := number + 1)}"
        found[name] = term
    return found
