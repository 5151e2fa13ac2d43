"""The times of a random regression: its basis, its mean curve and its periods."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesalpha.data.axes import Axis
from bayesalpha.data.joins import check_present
from bayesalpha.data.records import Records
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.core.curve_basis import (
    COEFFICIENT_PAIR,
    MAX_COEFFICIENTS,
    CurveBasis,
    inner_points,
)

PERIOD = "period"
_DEFAULT_PERIODS = 4
_MORE_FOR_THE_MEAN = 2


def as_times(column: pd.Series) -> Floats:
    """Return times as numbers, and refuse one that is missing or is something else."""
    check_present(column, f"times: {column.name!r}")
    times = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise ValueError(
            f"times must be numbers, such as days since sowing, but ID {column.index[row]!r} has "
            f"{str(column.iloc[row])!r}."
        )
    return times


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """`column` is that of the times. A period begins at each of the `cuts`."""

    column: str
    basis: CurveBasis
    mean: CurveBasis
    cuts: Floats

    @classmethod
    def of(
        cls,
        column: pd.Series,
        records: Records,
        kind: str,
        orders: tuple[int | None, int | None],
        knots: int | Sequence[float] | None,
        periods: int | Sequence[float] | None,
    ) -> Self:
        """Read the time of every row of y. Rows without a record also count in the span."""
        observed = as_times(column.iloc[records.positions])
        every = as_times(column.dropna())
        distinct = len(np.unique(observed))
        if distinct < 2:
            raise ValueError(f"times: all records are at {observed[0]:g}, so there is no curve.")
        order, mean_order = orders
        if order is None:
            order = min(3 if kind == "spline" else 2, distinct - 1)
        basis = CurveBasis.over(kind, order, knots, every, distinct)
        if mean_order is None:
            more = _MORE_FOR_THE_MEAN * (kind != "spline")
            mean_order = min(order + more, distinct - 1, MAX_COEFFICIENTS - 1)
        mean = CurveBasis.over(kind, mean_order, knots, every, distinct, "mean_order")
        periods = min(_DEFAULT_PERIODS, distinct) if periods is None else periods
        if isinstance(periods, int | np.integer) and periods < 1:
            raise ValueError(f"periods must be at least 1, not {periods}.")
        cuts = periods - 1 if isinstance(periods, int | np.integer) else periods
        return cls(str(column.name), basis, mean, inner_points(cuts, every, "periods"))

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> Self:
        """Return the times of a fit."""
        bases = (CurveBasis.described(description[name]) for name in ("basis", "mean"))
        return cls(description["column"], next(bases), next(bases), np.array(description["cuts"]))

    @property
    def period_labels(self) -> pd.Index:
        """Such as "0 to 7". A time at a cut is in the later period."""
        assert self.basis.span is not None
        ends = [f"{end:.10g}" for end in (self.basis.span[0], *self.cuts, self.basis.span[1])]
        return pd.Index([f"{a} to {b}" for a, b in itertools.pairwise(ends)], dtype=str)

    def periods(self, times: Floats) -> pd.Index:
        """Return the period of each time."""
        return self.period_labels[np.searchsorted(self.cuts, times, side="right")]

    @property
    def mean_names(self) -> list[str]:
        """The columns of the mean curve. The intercept stands for the first of its basis."""
        return [f"curve_{label}" for label in self.mean.labels[1:]]

    def mean_columns(self, times: Floats) -> pd.DataFrame:
        """Return those columns at some times."""
        return pd.DataFrame(self.mean.at(times)[0][:, 1:], columns=self.mean_names)

    def axis(self, times: Floats) -> Axis:
        """Return the axis, given the time of every row of y."""
        description = {
            "dim": COEFFICIENT_PAIR[0],
            "column": self.column,
            "basis": self.basis.description,
            "mean": self.mean.description,
            "cuts": self.cuts.tolist(),
        }
        basis = self.basis
        columns = COEFFICIENT_PAIR[0], basis.labels, basis.at(times)[0], basis.constant
        return Axis(*columns, PERIOD, self.period_labels, description)
