"""The categories of a multi-trait mixture: which traits a marker affects."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_unique_labels, name_some

MAX_TRAITS_FOR_ALL = 12


def _label(pattern: Any, n_traits: int) -> str:
    cells = list(pattern) if np.iterable(pattern) else [pattern]
    if not all(cell in ("0", "1", 0, 1) for cell in cells):
        raise ValueError(f"categories: the pattern {pattern!r} must consist of zeros and ones.")
    if len(cells) != n_traits:
        raise ValueError(
            f"categories: the pattern {pattern!r} has length {len(cells)}, but there are "
            f"{n_traits} traits."
        )
    return "".join(str(int(cell)) for cell in cells)


def as_patterns(categories: Any, traits: pd.Index) -> pd.DataFrame:
    """Return a table of categories by traits, in zeros and ones, with labels such as "10"."""
    n_traits = len(traits)
    if not isinstance(categories, str) and np.iterable(categories):
        labels = [_label(pattern, n_traits) for pattern in categories]
    elif categories == "restricted":
        labels = ["0" * n_traits, "1" * n_traits]
    elif categories != "all":
        raise ValueError(
            f"categories must be 'all', 'restricted' or a list of patterns, not {categories!r}."
        )
    elif n_traits > MAX_TRAITS_FOR_ALL:
        raise ValueError(
            f"categories='all' makes 2^t categories, and takes at most {MAX_TRAITS_FOR_ALL} "
            f"traits, not {n_traits}. Use 'restricted' or a list of patterns."
        )
    else:
        labels = [f"{number:0{n_traits}b}"[::-1] for number in range(2**n_traits)]
    if len(labels) > 2**MAX_TRAITS_FOR_ALL:
        raise ValueError(f"categories takes at most {2**MAX_TRAITS_FOR_ALL:,} patterns.")
    index = as_unique_labels(labels, "categories: patterns", "category")
    table = pd.DataFrame([[float(cell) for cell in label] for label in labels], index, traits)
    if not table.any().all():
        raise ValueError(
            f"categories: no pattern has an effect on {name_some(traits[~table.any()])}."
        )
    return table
