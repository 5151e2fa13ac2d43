"""What every form of the covariance along an axis has."""

from abc import abstractmethod

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.varying.state import VaryingDesign
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import TermSampler


class VaryingSampler(TermSampler):
    """The rows of the variable `name` are normal, with the covariance `covariance_name`.

    `guess` is that covariance at the guessed heritability.
    """

    def __init__(self, context: Context, design: VaryingDesign, guess: Floats) -> None:
        assert context.records.axis is not None
        self.context = context
        self.axis = context.records.axis
        self.design = design
        self.guess = guess
        self.name = context.names("marker_effects")
        self.covariance_name = context.names("marker_covariance")

    @abstractmethod
    def declare_covariance(self) -> TensorVariable:
        """Add the covariance to the current model."""

    def declare(self) -> TensorVariable:
        """Add the covariance and the rows to the current model, and return the rows."""
        dims = self.context.names.dim, self.axis.dim
        return pm.MvNormal(
            self.name, np.zeros(len(self.guess)), self.declare_covariance(), dims=dims
        )

    @property
    def integrated(self) -> list[str]:
        return [self.name]

    def spreads(self) -> dict[str, ArrayLike]:
        return {self.name: np.sqrt(self.guess.diagonal())}

    def guess_factor(self, heritability: float) -> float:
        """Return what multiplies the guess at another heritability."""
        return float(self.context.guess(heritability) / self.context.guess())
