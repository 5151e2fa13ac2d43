"""Bases in which effects that share one variance can be integrated out, and drawn all at once."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesalpha.kernels.conjugate import draw_levels
from bayesalpha.kernels.genotypes.assembly import padded_singles
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Singles
from bayesalpha.kernels.normal.eigenbasis import (
    Eigenbasis,
    decompose,
    draw_effects,
    draw_effects_in_singles,
    rotate,
)

_MOST_FOR_SINGLES = 1e4  # Keeps the error of a draw in float32 below 0.002 posterior sds.
_WILD = 1e3  # In residual sds. The error also grows with the largest of the rotated records.


class Basis(Protocol):
    """Combinations of the records that are independent: see `kernels.normal.eigenbasis`."""

    @property
    def values(self) -> Floats:
        """The variance that effects of unit variance give each combination."""

    def rotate(self, sums: Floats) -> Floats:
        """Return the combinations, given each individual's weighted sum of records."""

    def draw(
        self, rotated: Floats, variances: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Return a draw of the effects for each row of `rotated`, which has its own variance."""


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
        self, rotated: Floats, variances: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        design = self.design
        basis = self.eigenbasis
        if (
            basis.dual
            and basis.values.max(initial=0.0) * max(variances) < _MOST_FOR_SINGLES * noise
            and np.abs(rotated).max(initial=0.0) < _WILD * math.sqrt(noise)
        ):
            normals = rng.standard_normal((len(rotated), design.n_markers + len(basis.values)))
            return draw_effects_in_singles(
                design, basis, self._singles, rotated, variances, noise, normals
            )
        each = zip(rotated, variances, strict=True)
        return np.array([draw_effects(design, basis, *trait, noise, rng) for trait in each])

    @cached_property
    def _singles(self) -> Singles:
        return padded_singles(self.eigenbasis.vectors)


@dataclass(frozen=True)
class LevelBasis:
    """The levels of a factor, which are independent already. `values` are their total weights."""

    values: Floats

    def rotate(self, sums: Floats) -> Floats:
        return sums / np.sqrt(np.where(self.values > 0.0, self.values, 1.0))

    def draw(
        self, rotated: Floats, variances: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        each = zip(rotated, variances, strict=True)
        return np.array([draw_levels(row, self.values, v, noise, rng) for row, v in each])


def basis_of(design: Design | None, weights: Floats) -> Basis:
    """Return the basis of X, or that of the levels if there is none."""
    return (
        LevelBasis(weights) if design is None else DesignBasis(design, decompose(design, weights))
    )
