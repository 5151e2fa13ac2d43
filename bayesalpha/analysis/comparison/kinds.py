"""Whether two elpds are of the same kind, so that they can be compared.

A density changes with the units of y, and a probability with the width of its categories. So the
model with the higher elpd need not be the better one, unless both read each record in one way.
"""

import collections
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_text
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats

DENSITIES = "densities"
_ADVICE = "Probabilities and densities of different kinds cannot be compared by their elpd."
# `az.compare` sees only numbers. So `loo` keeps the last few traits that it has scored.
_SCORED = collections.deque[tuple[pd.Index, Floats, str]](maxlen=32)


def kind_of(records: Records, trait: int) -> str:
    """Say what the elpd of a trait is of."""
    if trait in records.categories:
        return f"probabilities of {len(records.categories[trait])} categories"
    return "probabilities of censored records" if records.is_bounded[trait] else DENSITIES


def warn_of_kinds(kinds: Mapping[tuple[str, str], str]) -> None:
    """Warn if some methods differ on one trait, given the kind by method and trait."""
    first: dict[str, tuple[str, str]] = {}
    for (method, trait), kind in kinds.items():
        other, other_kind = first.setdefault(trait, (method, kind))
        if kind != other_kind:
            warn(
                f"For {trait!r}, {other!r} gives {other_kind} and {method!r} gives {kind}. "
                f"{_ADVICE} Compare their auc."
            )
            return


def _are_one_trait(first: Floats, second: Floats) -> bool:
    """Say whether two sets of values put the records in the same order, but for ties."""
    if not np.array_equal(np.isnan(first), np.isnan(second)):
        return False
    return not (np.diff(second[np.lexsort([second, first])]) < 0.0).any()


def note_scored(records: Records, trait: Hashable) -> None:
    """Warn if LOO has scored these records before, with an elpd of another kind."""
    for k, values in enumerate(records.table.T):
        if trait is not None and len(records.traits) and records.traits[k] != as_text(trait):
            continue
        kind = kind_of(records, k)
        for ids, other_values, other in _SCORED:
            if other != kind and ids.equals(records.ids) and _are_one_trait(values, other_values):
                warn(
                    f"This LOO gives {kind}, and an earlier one on the same records gave {other}. "
                    f"{_ADVICE} Compare the auc of cross_validate."
                )
                break
        _SCORED.append((records.ids, values, kind))
