"""Fixed levels whose records put no limit on their effect (Misztal et al. 1989)."""

import numpy as np
import pandas as pd

from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.labels import name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records


def _open_ends(records: Records, trait: int) -> pd.DataFrame:
    """Say whether each record has no lower bound, and whether it has no upper one."""
    values = records.table[:, trait]
    if trait in records.categories:
        return pd.DataFrame(
            {"low": values == np.nanmin(values), "high": values == np.nanmax(values)}
        )
    assert records.limits is not None
    return pd.DataFrame(np.isinf(records.limits.reshape(len(records), -1, 2)[:, trait]))


def warn_of_separation(formula: Formula, records: Records) -> None:
    """Warn of each level whose records all lie in one end category, or are all censored."""
    for trait in np.flatnonzero(records.is_bounded).tolist():
        seen = ~np.isnan(records.table[:, trait])
        ends = _open_ends(records, trait)[seen]
        found = []
        for name, cells in formula.levels().items():
            levels = np.array([":".join(cell) for cell in cells[seen]])
            is_open = ends.groupby(levels).all().any(axis=1)
            found += [f"{name}[{level}]" for level in is_open.index[is_open]]
        if found:
            how = "lie in an end category" if trait in records.categories else "are censored"
            warn(
                f"All the records of {records.titles[trait]} {how} for these fixed levels, so the "
                f"size of their effects rests on the prior: {name_some(found)}. Merge them with "
                "other levels, or make the factor random."
            )
