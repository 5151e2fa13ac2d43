"""PyMC's transforms, written out in NumPy because a compiled call takes much longer."""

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
from pymc.util import get_untransformed_name, is_transformed_name
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import changed_in_pymc

# From a variable's natural scale to that of the point, and back.
Conversions = tuple[Callable[[Any], Any], Callable[[Any], Any]]

# Transforms that depend on no other variable.
PLAIN_TRANSFORMS = (type(None), LogTransform, LogOddsTransform, SimplexTransform)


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


def _interval(lower: float, upper: float) -> Conversions:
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
            raise changed_in_pymc(f"its {type(transform).__name__}")


def conversions(model: pm.Model, variable: TensorVariable) -> Conversions:
    """Return the transform of a free variable, and its inverse."""
    is_scalar = variable.ndim == 0
    transform = model.rvs_to_transforms[variable]
    if transform is None:
        return (np.dtype(variable.dtype).type, float) if is_scalar else (np.asarray, np.asarray)
    if type(transform) is LogTransform:
        return (math.log, math.exp) if is_scalar else (np.log, np.exp)
    if type(transform) is LogOddsTransform and is_scalar:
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
    stored = model.rvs_to_values[variable].type()
    forward, backward = (
        pytensor.function([x], convert(x, *variable.owner.inputs), mode=INTERPRETED)
        for x, convert in ((natural, transform.forward), (stored, transform.backward))
    )
    return forward, backward


def natural_name(value: TensorVariable) -> str:
    """Return the name of a variable, given its transformed value."""
    return get_untransformed_name(value.name) if is_transformed_name(value.name) else value.name
