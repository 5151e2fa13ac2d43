"""How each term follows when the scale of a scored trait's liability changes."""

from abc import ABC, abstractmethod

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, GammaPrior, NormalPrior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.likelihoods import stretch
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import Part
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Covariance, Scaling
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState


class Stretch(ABC):
    """Multiplies one `part` of the predictor by a factor, for one trait, through its `slots`."""

    part: Part
    slots: list[Free]

    @abstractmethod
    def add_cost(self, cost: Floats, point: Point, trait: int) -> None:
        """Add what that costs in the prior: see `kernels.likelihoods.stretch`."""

    @abstractmethod
    def put(self, point: Point, factor: float, trait: int) -> Point:
        """Return the point after it."""


class EffectStretch(Stretch):
    """Effects of one trait, with their variance."""

    part: EffectState

    def __init__(self, markers: EffectState, slab: Free, scaling: Scaling) -> None:
        self.part = markers
        self.slots = [slab, *scaling.slots]
        self._scaling = scaling

    @staticmethod
    def suits(scaling: Scaling) -> bool:
        """Say whether the variance has a prior whose cost is known."""
        return isinstance(scaling.top.prior, ChiSquaredPrior | GammaPrior)

    def add_cost(self, cost: Floats, point: Point, trait: int) -> None:
        slot, prior, scale = self._scaling.top
        if isinstance(prior, GammaPrior):
            stretch.add_gamma_cost(cost, slot.get(point), prior.shape, prior.rate)
        else:
            assert isinstance(prior, ChiSquaredPrior)
            own_scale = prior.scale if scale is None else scale.get(point)
            stretch.add_chi_squared_cost(cost, slot.get(point), prior.df, own_scale)

    def put(self, point: Point, factor: float, trait: int) -> Point:
        return self._scaling.apply(self.part.put_rescaled(point, factor), factor**2)


class TraitStretch(Stretch):
    """Effects of several traits, with their covariance."""

    part: TraitEffectState

    def __init__(self, markers: TraitEffectState, slab: Free, covariance: Covariance) -> None:
        self.part = markers
        self.slots = [slab, covariance.slot]
        self._covariance = covariance

    def add_cost(self, cost: Floats, point: Point, trait: int) -> None:
        slot, prior = self._covariance
        precision = small_matrices.precision(slot.get(point))
        stretch.add_wishart_cost(cost, precision, prior.df, prior.scale, trait)

    def put(self, point: Point, factor: float, trait: int) -> Point:
        slot = self._covariance.slot
        root = slot.get(point)
        matrix = np.eye(len(root))
        matrix[trait, trait] = factor
        return slot.put(self.part.put_transformed(point, matrix), matrix @ root)


class FixedStretch(Stretch):
    """Fixed effects."""

    def __init__(self, part: Part, effects: Free, prior: NormalPrior) -> None:
        self.part = part
        self.slots = [effects]
        self._prior = prior

    def add_cost(self, cost: Floats, point: Point, trait: int) -> None:
        tables = self.slots[0].get(point), self._prior.mean, self._prior.precision
        columns = [of_trait(table, trait).tolist() for table in tables]
        for effect, mean, precision in zip(*columns, strict=True):
            stretch.add_normal_cost(cost, effect, mean, precision)

    def put(self, point: Point, factor: float, trait: int) -> Point:
        effects = self.slots[0].get(point).copy()
        of_trait(effects, trait)[:] *= factor
        return self.slots[0].put(point, effects)


def of_trait(table: Floats, trait: int) -> Floats:
    """Return a view of one column. A vector is the only column."""
    return table.reshape(len(table), -1)[:, trait]
