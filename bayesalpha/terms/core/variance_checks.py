"""Whether the variances that a user's prior gives are those of the effects that it declared.

A mistake there, such as an sd for a variance, would give a wrong LOO that looks right.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.user_code import is_normal_density, scattered_point, values_at

Variances = Callable[[Parameters], Floats]

_CHECKED_EFFECTS = 5000
_MOST_ERRORS = 6.0  # Standard errors. A right prior is almost never so far out.


class DensityCheck:
    """For effects that are a free variable: compares their density at one point. It is exact."""

    def __init__(
        self, model: pm.Model, effects: TensorVariable, variables: list[TensorVariable]
    ) -> None:
        density = pm.logp(effects, effects, warn_rvs=False)
        *values, self._density = values_at(model, [*variables, density], scattered_point(model))
        self._values = dict(zip((variable.name for variable in variables), values, strict=True))
        self._effects = self._values[effects.name]

    def agrees(self, variances: Variances) -> bool:
        """Say whether the effects are normal with these variances."""
        return is_normal_density(self._density, self._effects, variances(self._values))


class DrawCheck:
    """For any effects: tests whether effect / sd is standard normal, in draws from the prior."""

    def __init__(
        self, effects: TensorVariable, variables: list[TensorVariable], shape: tuple[int, ...]
    ) -> None:
        self._name = effects.name
        self._variables = variables
        self._n_markers = shape[0]
        self._n_traits = math.prod(shape[1:])

    def _draws(self) -> Iterator[dict[str, Any]]:
        """Yield draws of the variables, or none if the prior cannot be drawn from."""
        draw = pm.compile([], self._variables, random_seed=0, mode=INTERPRETED)
        names = [variable.name for variable in self._variables]
        try:
            for _ in range(math.ceil(_CHECKED_EFFECTS / self._n_markers)):
                yield dict(zip(names, draw(), strict=True))
        except NotImplementedError:  # As from pm.Flat.
            return

    def agrees(self, variances: Variances) -> bool:
        """Say whether each trait's effects, and their sum, look normal with these variances."""
        size = self._n_traits
        sums = np.vstack([np.eye(size), np.ones(size)])
        effects = []
        claimed = []
        for values in self._draws():
            matrices = variances(values).reshape(-1, size, size)
            claimed.append(np.einsum("ca,jab,cb->jc", sums, matrices, sums))
            effects.append(values[self._name].reshape(-1, size) @ sums.T)
        return not effects or all(map(_are_normal, np.vstack(effects).T, np.vstack(claimed).T))


def _are_normal(effects: Floats, variances: Floats) -> bool:
    """Compare the mean, the mean size and the mean square with those of normal effects."""
    in_use = variances > 0.0
    if effects[~in_use].any() or not (variances >= 0.0).all():
        return False
    standard = effects[in_use] / np.sqrt(variances[in_use])
    size = math.sqrt(2.0 / math.pi)
    errors = [
        standard.sum(),
        (np.abs(standard) - size).sum() / math.sqrt(1.0 - size**2),
        (standard**2 - 1.0).sum() / math.sqrt(2.0),
    ]
    return bool(np.abs(errors).max() <= _MOST_ERRORS * math.sqrt(len(standard)))
