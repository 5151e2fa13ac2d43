"""Reading and writing a model's variables in a point, on their natural scale.

A point holds transformed values, in arrays that parallel sampling overwrites in place. A slot
returns the very same object for as long as its value has not changed, so a cache that depends on
a slot needs only to compare identities.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import (
    IntervalTransform,
    LogOddsTransform,
    LogTransform,
    SimplexTransform,
)
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.inverse_wishart import LogCholesky
from bayesalpha.distributions.priors import INTERPRETED
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.small_matrices import from_free, to_free

Point = dict[str, Any]

# Transforms that depend on no other variable.
_PLAIN_TRANSFORMS = (type(None), LogTransform, LogOddsTransform, SimplexTransform, LogCholesky)


def has_plain_transform(model: pm.Model, variable: TensorVariable) -> bool:
    """Say whether a free variable has one of the usual transforms, which have no parameters."""
    return type(model.rvs_to_transforms[variable]) in _PLAIN_TRANSFORMS


def has_fixed_transform(model: pm.Model, variable: TensorVariable) -> bool:
    """Say whether the transform of a free variable depends on no other unknown."""
    transform = model.rvs_to_transforms[variable]
    if transform is None:
        return True
    natural = transform.backward(model.rvs_to_values[variable].type(), *variable.owner.inputs)
    return set(model.free_RVs).isdisjoint(ancestors([natural]))


def _logit(x: float) -> float:
    return math.log(x) - math.log1p(-x)


def _expit(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-min(max(x, -700.0), 36.0)))  # Never quite 0 or 1.


def _interval(lower: float, upper: float) -> tuple[Callable[..., Any], ...]:
    return (
        lambda x: np.log((x - lower) / (upper - x)),
        lambda free: 0.5 * (lower + upper + (upper - lower) * np.tanh(0.5 * free)),
    )


def _centred_logs(probs: Floats) -> Floats:
    logs = np.log(probs)
    return logs[:-1] - logs.mean()


def _softmax(free: Floats) -> Floats:
    logs = np.append(free, -free.sum())
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


@functools.cache
def check_transforms() -> None:
    """Refuse a PyMC whose transforms are not the ones that are written out above, for speed."""
    stored = np.array([0.3, -1.2])
    for transform, backward in (
        (LogTransform(), np.exp),
        (LogOddsTransform(), np.vectorize(_expit)),
        (SimplexTransform(), _softmax),
        (IntervalTransform(lambda *_: (-1.0, 3.0)), _interval(-1.0, 3.0)[1]),
    ):
        expected = transform.backward(pt.constant(stored)).eval(mode=INTERPRETED)
        if not np.allclose(backward(stored), expected):
            raise RuntimeError(
                f"PyMC {pm.__version__} has changed its {type(transform).__name__}. Install a "
                "version of PyMC that this release of bayesalpha supports."
            )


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
        self._keys = [value.name for value in inputs]
        self._function = pytensor.function(inputs, graph, mode=None if inputs else INTERPRETED)
        self.forget()

    def forget(self) -> None:
        self._seen: list[Any] | None = None

    def get(self, point: Point) -> Any:
        inputs = [point[key] for key in self._keys]
        if self._seen is None or not all(map(np.array_equal, inputs, self._seen)):
            self._seen = [np.array(value) for value in inputs]
            value = np.array(self._function(*self._seen), order="C")
            self._value = value if value.ndim else float(value)
        return self._value


class Free(Slot):
    """A free variable, which a step can also write."""

    def __init__(self, model: pm.Model, variable: TensorVariable) -> None:
        self.name: str = variable.name
        self.value_var = model.rvs_to_values[variable]
        self.is_scalar: bool = variable.ndim == 0
        self._key = self.value_var.name
        self._dtype = np.dtype(self.value_var.dtype)
        self._forward, self._backward = self._conversions(model, variable)
        self.forget()

    def _conversions(
        self, model: pm.Model, variable: TensorVariable
    ) -> tuple[Callable[..., Any], ...]:
        transform = model.rvs_to_transforms[variable]
        if transform is None:
            return (float, float) if self.is_scalar else (np.asarray, np.asarray)
        if type(transform) is LogTransform:
            return (math.log, math.exp) if self.is_scalar else (np.log, np.exp)
        if type(transform) is LogOddsTransform and self.is_scalar:
            return _logit, _expit
        if type(transform) is SimplexTransform and variable.ndim == 1:
            return _centred_logs, _softmax
        if isinstance(transform, IntervalTransform):
            ends = transform.args_fn(*variable.owner.inputs)
            if all(end is not None and all(end.broadcastable) for end in ends):
                lower, upper = (end.eval(mode=INTERPRETED).item() for end in ends)
                if math.isfinite(upper - lower):
                    return _interval(lower, upper)
        natural = variable.type()
        stored = self.value_var.type()
        return tuple(
            pytensor.function([x], convert(x, *variable.owner.inputs), mode=INTERPRETED)
            for x, convert in ((natural, transform.forward), (stored, transform.backward))
        )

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
            self._stored = np.array(stored, self._dtype, order="C")
            self._value = self._backward(self._stored)
        return self._value

    def put(self, point: Point, value: Any) -> Point:
        """Return a new point in which this variable is `value`."""
        self._value = value = value if self.is_scalar else np.ascontiguousarray(value)
        self._stored = np.asarray(self._forward(value), self._dtype)
        return {**point, self._key: self._stored}


class CholeskyFactor(Free):
    """A free covariance matrix, or a stack of them, read and written as Cholesky factors."""

    def _conversions(
        self, model: pm.Model, variable: TensorVariable
    ) -> tuple[Callable[..., Any], ...]:
        if type(model.rvs_to_transforms[variable]) is LogCholesky:
            return to_free, from_free
        forward, backward = super()._conversions(model, variable)
        return lambda root: forward(root @ root.mT), lambda x: np.linalg.cholesky(backward(x))
