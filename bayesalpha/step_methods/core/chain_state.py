"""What the steps of one chain share."""

from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalpha.kernels.genotypes.incidence import by_row
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.slots import (
    PLAIN_TRANSFORMS,
    CholeskyFactor,
    Computed,
    Free,
    Point,
    Slot,
)


class Part(Protocol):
    """One term of the linear predictor."""

    def get(self, point: Point) -> Any:
        """Return its value for each record, or one value for all."""

    def forget(self) -> None:
        """Drop what was remembered from another chain."""

    def refresh(self) -> None:
        """Drop what was remembered, unless it is exactly what the point would give again."""


class ChainState:
    """The variables of a regression, which of them our steps may change, and its residuals.

    A variable is not `owned` if it is known, if another sampler has it, or if the user has changed
    its full conditional. It can still be read. The terms also leave here what `Location`
    needs: their own shifts, which are its anchors, and the makers of those that imitate them.
    """

    noise_name = "residual_variance"

    def __init__(self, model: pm.Model, owned: set[str], weights: Floats | None = None) -> None:
        self.model = model
        self._owned = owned
        self.weights = weights
        self._root_weights = None if weights is None else np.sqrt(weights)
        self.products: dict[str, Callable[[Point], Floats]] = {}  # Cached X @ effects, by term.
        self.anchors: list[Any] = []
        self.imitators: list[Callable[[Floats], Any]] = []
        self._slots: dict[str, Slot] = {}
        self.parts: list[Part] = []
        self.y = self.slot("y")
        self.noise = self.slot(self.noise_name)

    def owns(self, *names: str) -> bool:
        """Say whether our steps may update all of these variables."""
        return self._owned.issuperset(names)

    def slot(self, name: str) -> Slot:
        """Return the one slot of a variable. That of a covariance holds its Cholesky factor."""
        if name not in self._slots:
            variable = self.model[name]
            is_covariance = name.endswith("_covariance")
            # The transform of a prior that the user wrote may depend on other variables.
            plain = type(self.model.rvs_to_transforms.get(variable)) in PLAIN_TRANSFORMS
            if variable in self.model.free_RVs and (plain or self.owns(name)):
                self._slots[name] = (CholeskyFactor if is_covariance else Free)(
                    self.model, variable
                )
            else:
                value = pt.linalg.cholesky(variable) if is_covariance else variable
                self._slots[name] = Computed(self.model, value)
        return self._slots[name]

    def free(self, name: str) -> Free:
        """Return the slot of a variable that our steps own."""
        assert self.owns(name)
        return cast(Free, self.slot(name))

    def residuals(self, point: Point, without: Part | None = None) -> Floats:
        """Return y minus every term, or minus every term but one."""
        residuals = self.y.get(point)
        for part in self.parts:
            if part is not without:
                residuals = residuals - part.get(point)
        return residuals

    def completed_residuals(self, point: Point, rng: np.random.Generator) -> Floats:
        """Return the residuals. With one trait none is missing."""
        return self.residuals(point)

    def total_weight(self, point: Point) -> float:
        """Return the sum of the records' weights."""
        return len(self.y.get(point)) if self.weights is None else self.weights.sum()

    def weigh(self, values: Floats) -> Floats:
        """Return each record's values times its weight."""
        return by_row(self.weights, values)

    def whiten(self, values: Floats) -> Floats:
        """Return each record's values times the root of its weight, as for a weight of one."""
        return by_row(self._root_weights, values)

    @staticmethod
    def precision(variance: Any) -> Floats:
        """Return the inverse of what the slot of a variance holds, as a matrix over the traits."""
        return np.array([[1.0 / variance]])

    def precision_among(self, point: Point, seen: Any) -> Floats:
        """Return the residual precision of a record with these traits, and zeros for the others."""
        return self.precision(self.noise.get(point))

    def refresh(self) -> None:
        """Make the next step depend on the point alone, and not on how it was reached."""
        for cache in (*self._slots.values(), *self.parts):
            cache.refresh()

    def forget(self) -> None:
        """Empty every cache, so that a chain does not depend on the one before it."""
        for cache in (*self._slots.values(), *self.parts):
            cache.forget()
