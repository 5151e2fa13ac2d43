"""Bases in which effects that share one variance can be integrated out, and drawn all at once."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.design import Design
from bayesalpha.kernels.eigenbasis import Eigenbasis, decompose, draw_effects, rotate


class Basis(Protocol):
    """Combinations of the records that are independent: see `kernels.eigenbasis`."""

    @property
    def values(self) -> Floats:
        """The variance that effects of unit variance give each combination."""

    def rotate(self, sums: Floats) -> Floats:
        """Return the combinations, given each individual's weighted sum of records."""

    def draw(
        self, rotated: Floats, variance: float, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Return a draw of the effects."""


@dataclass(frozen=True)
class DesignBasis:
    """The eigenbasis of a matrix X."""

    design: Design
    eigenbasis: Eigenbasis

    @property
    def values(self) -> Floats:
        return self.eigenbasis.values

    def rotate(self, sums: Floats) -> Floats:
        return rotate(self.design, self.eigenbasis, sums)

    def draw(
        self, rotated: Floats, variance: float, noise: float, rng: np.random.Generator
    ) -> Floats:
        return draw_effects(self.design, self.eigenbasis, rotated, variance, noise, rng)


@dataclass(frozen=True)
class LevelBasis:
    """The levels of a factor, which are independent already. `values` are their total weights."""

    values: Floats

    def rotate(self, sums: Floats) -> Floats:
        return sums / np.sqrt(np.where(self.values > 0.0, self.values, 1.0))

    def draw(
        self, rotated: Floats, variance: float, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Draw each level from its own normal conditional (Gianola et al. 2003, equation 57)."""
        lhs = self.values + noise / variance
        errors = math.sqrt(noise) * rng.standard_normal(len(lhs))
        return rotated * np.sqrt(self.values) / lhs + errors / np.sqrt(lhs)


def basis_of(design: Design | None, weights: Floats) -> Basis:
    """Return the basis of X, or that of the levels if there is none."""
    return (
        LevelBasis(weights) if design is None else DesignBasis(design, decompose(design, weights))
    )
