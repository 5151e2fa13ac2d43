"""The basis of a curve: Legendre polynomials, B-splines, or one coefficient for each trait."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesalpha.data.labels import as_labels
from bayesalpha.kernels.dynamic.curves import legendre
from bayesalpha.kernels.jit import Floats

MAX_COEFFICIENTS = 12
COEFFICIENT_PAIR = ("coefficient", "other_coefficient")


def inner_points(given: int | Sequence[float], times: Floats, keyword: str) -> Floats:
    """Return times inside the span: those that are given, or so many at even quantiles."""
    if isinstance(given, int | np.integer) and given >= 0:
        points = np.unique(np.quantile(times, np.arange(1, given + 1) / (given + 1)))
        return points[(times.min() < points) & (points < times.max())]
    points = np.array(given, float)
    if points.ndim != 1 or not (np.diff([times.min(), *points, times.max()]) > 0.0).all():
        raise ValueError(
            f"{keyword} must be a whole number, or increasing times between {times.min():g} and "
            f"{times.max():g}, not {given!r}."
        )
    return points


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """`span` is the first and the last time, and is None for the identity.

    `weights` divide the residual variance. For the identity they put each trait in its own units.
    A spline has its inner `knots`.
    """

    labels: pd.Index
    span: tuple[float, float] | None
    weights: Floats
    knots: Floats | None = None

    @classmethod
    def of(cls, kind: str, order: int | None, times: Any, values: Floats) -> Self:
        """Return the basis of the records, or refuse an order that they cannot support."""
        if kind != "identity":
            count = len(np.unique(times))
            return cls.over(kind, min(3, count - 1) if order is None else order, None, times, count)
        if order is not None:
            raise ValueError("order has no meaning when basis='identity'.")
        variances = pd.Series(values).groupby(as_labels(times, "times", "trait"), sort=False).var()
        if not (variances > 0.0).all():
            raise ValueError(f"y: trait {variances.fillna(0.0).idxmin()!r} is constant.")
        return cls(variances.index, None, 1.0 / variances.to_numpy())

    @classmethod
    def over(
        cls,
        kind: str,
        order: int,
        knots: int | Sequence[float] | None,
        times: Floats,
        count: int,
        keyword: str = "order",
    ) -> Self:
        """Return a basis that spans the times, for records at `count` distinct ones."""
        if knots is not None and kind != "spline":
            raise TypeError("knots needs basis='spline'.")
        inner = None
        if kind == "spline":
            inner = inner_points(1 if knots is None else knots, times, "knots")
        more = 0 if inner is None else len(inner)
        if not (isinstance(order, int | np.integer) and 0 <= order < count - more):
            raise ValueError(
                f"{keyword}={order!r} is too high or not a whole number: {count} distinct times "
                f"{f'and {more} knots ' * bool(more)}allow orders from 0 to {count - more - 1}."
            )
        labels = pd.Index([str(k) for k in range(order + more + 1)])
        return cls(labels, (float(times.min()), float(times.max())), np.ones(len(labels)), inner)

    def __post_init__(self) -> None:
        if len(self.labels) > MAX_COEFFICIENTS:
            raise ValueError(
                f"A curve has at most {MAX_COEFFICIENTS} coefficients, not {len(self.labels)}."
            )

    @property
    def constant(self) -> Floats:
        """The coefficients of the curve that is one at all times."""
        return np.eye(len(self.labels))[0] if self.knots is None else np.ones(len(self.labels))

    @property
    def description(self) -> dict[str, Any]:
        """A basis over time, as JSON."""
        knots = None if self.knots is None else self.knots.tolist()
        return {"size": len(self.labels), "span": self.span, "knots": knots}

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> Self:
        """Undo `description`."""
        size, span, knots = (description[key] for key in ("size", "span", "knots"))
        labels = pd.Index([str(k) for k in range(size)])
        return cls(labels, tuple(span), np.ones(size), None if knots is None else np.array(knots))

    def default_times(self) -> pd.Index | Floats:
        """Return the traits, or times that cover the span."""
        return self.labels if self.span is None else np.unique(np.linspace(*self.span, 51))

    def at(self, times: pd.Index | np.ndarray) -> tuple[Floats, Floats]:
        """Return the basis with a row for each time, and the weight of a record at each."""
        if self.span is None:
            places = self.labels.get_indexer(as_labels(times, "times", "trait"))
            if (places < 0).any():
                raise ValueError(f"times must be among the traits: {', '.join(self.labels)}.")
            return np.eye(len(self.labels))[places], self.weights[places]
        when = np.array(times, float, ndmin=1)
        if not ((self.span[0] <= when) & (when <= self.span[1])).all():
            raise ValueError(
                f"times must be from {self.span[0]:g} to {self.span[1]:g}, as in the data."
            )
        if self.knots is None:
            return legendre(when, *self.span, len(self.labels) - 1), np.ones(len(when))
        from scipy.interpolate import BSpline

        degree = len(self.labels) - len(self.knots) - 1
        knots = np.sort([*self.span * (degree + 1), *self.knots])
        return BSpline.design_matrix(when, knots, degree).toarray(), np.ones(len(when))

    def store(self) -> None:
        """Add the dimensions and the constant data to the current model."""
        pm.modelcontext(None).add_coords(dict.fromkeys(COEFFICIENT_PAIR, self.labels))
        pm.Data("coefficient_weight", self.weights, dims="coefficient")
        if self.span is not None:
            pm.Data("first_time", np.array(self.span[0]))
            pm.Data("last_time", np.array(self.span[1]))

    @classmethod
    def stored(cls, constant_data: xr.Dataset) -> Self:
        """Return what `store` put in a fit."""
        span = None
        if "first_time" in constant_data:
            span = constant_data["first_time"].item(), constant_data["last_time"].item()
        labels = pd.Index(constant_data["coefficient"].values, dtype=str)
        return cls(labels, span, constant_data["coefficient_weight"].values)
