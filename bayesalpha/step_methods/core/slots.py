"""Reading and writing a model's variables in a point, on their natural scale.

A point holds transformed values, in arrays that parallel sampling overwrites in place. A slot
returns the same Python object for as long as its value has not changed. So a cache can tell with
`is` whether it is up to date.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.inverse_wishart import LogCholesky
from bayesalpha.kernels.numerics.small_matrices import from_free, to_free
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.pymc_internals.transforms import PLAIN_TRANSFORMS, Conversions, conversions


def has_plain_transform(model: pm.Model, variable: TensorVariable) -> bool:
    """Say whether a free variable has one of the usual transforms, which have no parameters."""
    return type(model.rvs_to_transforms[variable]) in (*PLAIN_TRANSFORMS, LogCholesky)


class Slot:
    """A value that no chain changes."""

    def __init__(self, value: Any = None) -> None:
        self._value = value

    def get(self, point: Point) -> Any:
        """Return the value at `point`: a float, or an array that must not be changed."""
        return self._value

    def forget(self) -> None:
        """Drop what was remembered from another chain."""

    def refresh(self) -> None:
        """Drop what was remembered, unless it is exactly what the point would give again."""


class Computed(Slot):
    """Any function of the free variables and the data."""

    def __init__(self, model: pm.Model, variable: TensorVariable) -> None:
        (graph,) = model.replace_rvs_by_values([variable])
        used = set(ancestors([graph]))
        inputs = [value for value in model.value_vars if value in used]
        self._dtypes = {value.name: value.dtype for value in inputs}
        self._function = pytensor.function(inputs, graph, mode=None if inputs else INTERPRETED)
        self._function.trust_input = True
        self.forget()

    def forget(self) -> None:
        self._seen: list[bytes] | None = None

    def get(self, point: Point) -> Any:
        inputs = [np.asarray(point[key], dtype) for key, dtype in self._dtypes.items()]
        if (seen := [value.tobytes() for value in inputs]) != self._seen:
            self._seen = seen
            value = np.array(self._function(*map(np.array, inputs)), order="C")
            self._value = value if value.ndim else float(value)
        return self._value


class Free(Slot):
    """A free variable, which a step can also write."""

    def __init__(self, model: pm.Model, variable: TensorVariable) -> None:
        self.name: str = variable.name
        self.value_var = model.rvs_to_values[variable]
        self.is_scalar: bool = variable.ndim == 0
        self._key = self.value_var.name
        self._forward, self._backward = self._conversions(model, variable)
        self.forget()

    def _conversions(self, model: pm.Model, variable: TensorVariable) -> Conversions:
        return conversions(model, variable)

    def forget(self) -> None:
        self._stored: Any = None

    def refresh(self) -> None:
        if self._stored is not None and self._stored is not self._value:
            self.forget()

    def get(self, point: Point) -> Any:
        stored = point[self._key]
        if self.is_scalar:
            return float(self._backward(stored))
        if stored is not self._stored and not np.array_equal(stored, self._stored):
            self._stored = np.array(stored, self.value_var.dtype, order="C")
            self._value = self._backward(self._stored)
        return self._value

    def put(self, point: Point, value: Any) -> Point:
        """Return a new point in which this variable is `value`."""
        self._value = value = value if self.is_scalar else np.ascontiguousarray(value)
        self._stored = np.asarray(self._forward(value))
        return {**point, self._key: self._stored}


class CholeskyFactor(Free):
    """A free covariance matrix, or a stack of them, read and written as Cholesky factors."""

    def _conversions(self, model: pm.Model, variable: TensorVariable) -> Conversions:
        if type(model.rvs_to_transforms[variable]) is LogCholesky:
            return to_free, from_free
        forward, backward = super()._conversions(model, variable)
        return lambda root: forward(root @ root.mT), lambda x: np.linalg.cholesky(backward(x))
