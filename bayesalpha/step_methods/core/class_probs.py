"""The slots that give a sweep of one trait the probabilities of its classes."""

from typing import Any, cast

import numpy as np

from bayesalpha.kernels.conjugate import inside_unit_interval
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.slots import Free, Slot


class ClassProbs(Slot):
    """Reads a vector of probabilities from its `source`, as the one column of `Mixture.probs`."""

    by_marker = False  # Whether it gives a column for each marker.

    def __init__(self, source: Slot) -> None:
        self.source = source

    def get(self, point: Point) -> Floats:
        return self.source.get(point).reshape(-1, 1)

    def as_variable(self, probs: Floats) -> Any:
        """Return the value of the source that gives a vector of probabilities."""
        return probs

    def put(self, point: Point, probs: Floats) -> Point:
        """Return the point with a vector of probabilities. The source must be owned."""
        return cast(Free, self.source).put(point, self.as_variable(probs))


class PiProbs(ClassProbs):
    """The source is pi, the probability of the first of two classes."""

    def __init__(self, source: Slot, by_marker: bool = False) -> None:
        super().__init__(source)
        self.by_marker = by_marker

    def get(self, point: Point) -> Floats:
        pi = self.source.get(point)
        return np.array([pi, 1.0 - pi]).reshape(2, -1)

    def as_variable(self, probs: Floats) -> float:
        return inside_unit_interval(float(probs[0]))
