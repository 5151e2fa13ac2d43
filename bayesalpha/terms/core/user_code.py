"""What a user's prior and a user's likelihood have in common: names, tensors and updates."""

import functools
import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.data.labels import name_some
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.pymc_internals.transforms import has_fixed_transform
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.core.user_updates import Draw, UserGibbs
from bayesalpha.terms.core.context import Names
from bayesalpha.terms.core.covariance import Parameters


class ShortNames(Mapping[str, Any]):
    """Values by name, in which a term's own variables can be asked for without its prefix."""

    def __init__(self, values: Parameters, names: Names) -> None:
        self._values = values
        self._names = names

    def __getitem__(self, word: str) -> Any:
        name = self._names(word)
        return self._values[name if name in self._values else word]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def known_name(word: str, names: Names, known: Collection[str], asker: str) -> str:
    """Return the variable that a word stands for, and refuse one that is not `known`."""
    for name in (names(word), word):
        if name in known:
            return name
    raise ValueError(f"{asker}: {word!r} is not one of its unknowns, {name_some(known)}.")


def values_at(model: pm.Model, tensors: list[TensorVariable], point: Point) -> list[Floats]:
    """Return the values of some of a model's tensors at a point."""
    outputs = model.replace_rvs_by_values(tensors)
    function = pytensor.function(
        model.value_vars, outputs, mode=INTERPRETED, on_unused_input="ignore"
    )
    return function(*(point[value.name] for value in model.value_vars))


def scattered_point(model: pm.Model) -> Point:
    """Return a point near the start, at which no continuous variable has a round value."""
    rng = np.random.default_rng(0)
    return {
        name: value + 0.1 * rng.random(value.shape) if value.dtype.kind == "f" else value
        for name, value in model.initial_point(0).items()
    }


def is_normal_density(log_density: Floats, deviations: Floats, variances: Floats) -> bool:
    """Say whether some log densities are those of normal deviations with these variances."""
    with np.errstate(all="ignore"):
        expected = -0.5 * (deviations**2 / variances + np.log(2.0 * math.pi * variances))
    # PyMC 5 holds some constants in float32.
    return log_density.shape == expected.shape and np.allclose(log_density, expected, 1e-5, 1e-5)


def shape_of(tensor: TensorVariable) -> tuple[int, ...]:
    """Return the shape of a tensor of the current model."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    model = pm.modelcontext(None)
    return tuple(values_at(model, [tensor.shape], model.initial_point(0))[0].tolist())


def as_variable(
    result: TensorVariable | float | None, name: str, dims: tuple[str, ...], maker: str
) -> TensorVariable:
    """Return what a user's function gave as the variable `name` of the current model."""
    if result is None:
        raise TypeError(f"{maker} returned None. It must return {name}.")
    model = pm.modelcontext(None)
    tensor = pt.as_tensor_variable(result)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    if (found := shape_of(tensor)) != shape:
        raise ValueError(f"{maker} must return {name} with the shape {shape}, not {found}.")
    if name not in model.named_vars:
        if isinstance(result, numbers.Real):
            return pm.Data(name, np.array(result, float))
        return pm.Deterministic(name, pt.cast(tensor, "float64"), dims=dims or None)
    if model[name] is not result:
        raise ValueError(f"{maker} has a variable {name!r}, but returns something else.")
    if dims and tuple(model.named_vars_to_dims.get(name, ())) != dims:
        raise ValueError(f"{maker}: {name} must have dims={dims}.")
    return result


class UserUpdates:
    """What a user's `updates` is given. `unknowns` are the variables that its `owner` declared."""

    def __init__(
        self, chain: ChainState, owner: str, names: Names, unknowns: Collection[str]
    ) -> None:
        self._chain = chain
        self._owner = owner
        self._names = names
        self._unknowns = unknowns

    def gibbs(self, word: str, draw: Draw) -> Update | None:
        """Return the update that calls `draw`, unless another sampler has the variable."""
        chain = self._chain
        name = known_name(word, self._names, self._unknowns, f"{self._owner}.updates")
        if not chain.owns(name):
            return None
        if not has_fixed_transform(chain.model, chain.model[name]):
            raise ValueError(
                f"{self._owner}.updates: the bounds of {name!r} depend on another variable. "
                "Declare it with default_transform=None."
            )
        with_names = functools.partial(_draw_by_short_names, draw, self._names)
        return UserGibbs(chain, chain.free(name), with_names, self._owner)

    def checked(self, updates: object) -> list[Update]:
        """Return the updates that apply, from what the user's method returned."""
        if not isinstance(updates, list | tuple) or not all(
            isinstance(update, Update | None) for update in updates
        ):
            raise TypeError(f"{self._owner}.updates must return a list of what its argument makes.")
        return [update for update in updates if update is not None]


def _draw_by_short_names(
    draw: Draw, names: Names, values: Parameters, rng: np.random.Generator
) -> ArrayLike:
    return draw(ShortNames(values, names), rng)
