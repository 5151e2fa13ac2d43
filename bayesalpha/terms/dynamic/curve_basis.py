"""The basis of a dynamic trait: Legendre polynomials of time, or one coefficient for each trait."""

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


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """`span` is the first and the last time, and is None for the identity.

    `weights` divide the residual variance. For the identity they put each trait in its own units.
    """

    labels: pd.Index
    span: tuple[float, float] | None
    weights: Floats

    @classmethod
    def of(cls, kind: str, order: int | None, times: Any, values: Floats) -> Self:
        """Return the basis of the records, or refuse an order that they cannot support."""
        if kind == "identity":
            if order is not None:
                raise ValueError("order has no meaning when basis='identity'.")
            variances = (
                pd.Series(values).groupby(as_labels(times, "times", "trait"), sort=False).var()
            )
            if not (variances > 0.0).all():
                raise ValueError(f"y: trait {variances.fillna(0.0).idxmin()!r} is constant.")
            basis = cls(variances.index, None, 1.0 / variances.to_numpy())
        else:
            count = len(np.unique(times))
            order = min(3, count - 1) if order is None else order
            if not (isinstance(order, int | np.integer) and 0 <= order < count):
                raise ValueError(
                    f"order={order!r} is too high or not a whole number: {count} distinct times "
                    f"allow orders from 0 to {count - 1}."
                )
            labels = pd.Index([str(k) for k in range(order + 1)])
            basis = cls(labels, (float(times.min()), float(times.max())), np.ones(order + 1))
        if len(basis.labels) > MAX_COEFFICIENTS:
            raise ValueError(
                f"A curve has at most {MAX_COEFFICIENTS} coefficients, not {len(basis.labels)}."
            )
        return basis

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
        return legendre(when, *self.span, len(self.labels) - 1), np.ones(len(when))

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
