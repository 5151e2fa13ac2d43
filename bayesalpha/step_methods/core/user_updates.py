"""Gibbs updates that a user has written as plain functions."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update

Draw = Callable[[Mapping[str, Any], np.random.Generator], ArrayLike]


def _read_only(value: Any) -> Any:
    """Return a view that refuses a change in place, which would corrupt the chain."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


class PointValues(Mapping[str, Any]):
    """The variables of a model at one point, on their natural scale, and the "predictor"."""

    def __init__(self, chain: ChainState, point: Point) -> None:
        self._chain = chain
        self._point = point

    def __getitem__(self, name: str) -> Any:
        if name in self._chain.model.named_vars:
            return _read_only(self._chain.slot(name).get(self._point))
        if name == "predictor":
            return self._chain.predictor(self._point)
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return name == "predictor" or name in self._chain.model.named_vars

    def __iter__(self) -> Iterator[str]:
        return iter({**self._chain.model.named_vars, "predictor": None})

    def __len__(self) -> int:
        return len(list(iter(self)))


class UserGibbs(Update):
    """Sets a variable to what `draw` returns, which must be a draw from its full conditional."""

    def __init__(self, chain: ChainState, variable: Free, draw: Draw, owner: str) -> None:
        super().__init__(chain, [variable])
        self._variable = variable
        self._draw = draw
        self._owner = owner
        self.description = f"Gibbs, by {owner}"

    def update(self, point: Point) -> Point:
        variable = self._variable
        value = np.array(self._draw(PointValues(self.chain, point), self.rng), float)
        shape = np.shape(variable.get(point))
        if value.shape != shape:
            raise self._error(f"has the shape {value.shape}, not {shape}")
        try:
            with np.errstate(invalid="raise", divide="raise"):
                if np.isfinite(value).all():
                    return variable.put(point, value.astype(variable.value_var.dtype)[()])
        except (ValueError, FloatingPointError):  # From the transform.
            pass
        raise self._error("is not a value that the variable can have")

    def _error(self, reason: str) -> ValueError:
        return ValueError(f"{self._owner}.updates: the draw of {self._variable.name!r} {reason}.")
