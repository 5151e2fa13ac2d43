"""What the steps of one chain share."""

from typing import Any, Protocol, cast

import pymc as pm
import pytensor.tensor as pt

from bayesalpha.kernels._jit import Floats
from bayesalpha.steps.slots import PLAIN_TRANSFORMS, Computed, Factor, Free, Point, Slot


class Part(Protocol):
    """One term of the linear predictor."""

    def get(self, point: Point) -> Any:
        """Return its value for each record, or one value for all."""

    def forget(self) -> None:
        """Drop what was remembered from another chain."""


class Scope:
    """The variables of a regression, which of them our steps may change, and its residuals.

    A variable is not `owned` if it is known, if another sampler has it, or if the user has changed
    its full conditional. It can still be read.
    """

    noise_name = "residual_variance"

    def __init__(self, model: pm.Model, owned: set[str]) -> None:
        self.model, self._owned = model, owned
        self._slots: dict[str, Slot] = {}
        self.parts: list[Part] = []
        self.y, self.noise = self.slot("y"), self.slot(self.noise_name)

    def owns(self, *names: str) -> bool:
        """Say whether our steps may update all of these variables."""
        return self._owned.issuperset(names)

    def slot(self, name: str) -> Slot:
        """Return the one slot of a variable. That of a covariance holds its Cholesky factor."""
        if name not in self._slots:
            variable, is_covariance = self.model[name], name.endswith("_covariance")
            # The transform of a prior that the user wrote may depend on other variables.
            plain = type(self.model.rvs_to_transforms.get(variable)) in PLAIN_TRANSFORMS
            if variable in self.model.free_RVs and (plain or self.owns(name)):
                self._slots[name] = (Factor if is_covariance else Free)(self.model, variable)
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

    def forget(self) -> None:
        """Empty every cache, so that a chain does not depend on the one before it."""
        for cache in (*self._slots.values(), *self.parts):
            cache.forget()
