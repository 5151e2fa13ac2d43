"""What a PyMC distribution is, read from its graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED

LKJ_CHOLESKY = "_lkjcholeskycov"  # The family of `pm.LKJCholeskyCov`.


def is_distribution(given: object) -> bool:
    """Say whether `given` is a PyMC distribution."""
    return isinstance(given, Variable) and isinstance(getattr(given.owner, "op", 0), MeasurableOp)


def family_of(dist: TensorVariable) -> str:
    """Return the name of one of PyMC's own distributions, such as "gamma", or else no text."""
    op = dist.owner.op
    is_from_pymc = type(op).__module__.startswith(("pymc.", "pytensor."))
    name = getattr(op, "name", None) or getattr(op, "_print_name", [""])[0]
    return name if is_from_pymc else ""


def parameters_of(dist: TensorVariable) -> list[TensorVariable]:
    """Return the parameters of a distribution, in the order and the form that its Op has."""
    return list(dist.owner.op.dist_params(dist.owner))


def constant_parameters(dist: TensorVariable) -> list[Floats] | None:
    """Return the values of a distribution's parameters, or None if they are not all constants."""
    if not isinstance(dist.owner.op, RNGConsumerOp):
        return None
    parameters = parameters_of(dist)
    if not all(isinstance(leaf, Constant) for leaf in graph_inputs(parameters)):
        return None
    return [np.array(value.eval(mode=INTERPRETED), float) for value in parameters]


def support_value(dist: TensorVariable) -> Any:
    """Return the mean of a distribution, or what PyMC uses in its place."""
    return np.asarray(support_point(dist).eval(mode=INTERPRETED), float)[()]


def register_transform(op_type: type, make: Callable[[TensorVariable], Any]) -> None:
    """Give every variable of a distribution the transform that `make(variable)` returns."""
    _default_transform.register(op_type, lambda op, variable: make(variable))
