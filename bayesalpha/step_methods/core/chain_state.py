"""What the updates of one chain share."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Generic, Protocol, Self, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalpha.kernels.genotypes.incidence import by_row
from bayesalpha.kernels.jit import Floats, Indices, Mask
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.pymc_internals.transforms import has_fixed_transform
from bayesalpha.step_methods.core.slots import (
    CholeskyFactor,
    Computed,
    Free,
    Slot,
    has_plain_transform,
)

if TYPE_CHECKING:
    from bayesalpha.distributions.priors import NormalPrior
    from bayesalpha.step_methods.core.update import Update
    from bayesalpha.step_methods.likelihoods.response import Spread
    from bayesalpha.step_methods.likelihoods.stretches import Stretch
    from bayesalpha.step_methods.normal.fixed_effects import FixedEffects, Shift

_Value = TypeVar("_Value")


class Part(Protocol):
    """One part of the linear predictor."""

    def get(self, point: Point) -> Floats | float:
        """Return its value for each record, or one value for all."""

    def forget(self) -> None:
        """Drop what was remembered from another chain."""

    def refresh(self) -> None:
        """Drop what was remembered, unless it is exactly what the point would give again."""


class ByWeights(Generic[_Value]):
    """Calls a function of a chain's weights once, and again whenever they have changed."""

    def __init__(self, chain: ChainState, compute: Callable[[], _Value]) -> None:
        self._chain = chain
        self._compute = compute
        self._known: tuple[Floats | None, _Value] | None = None

    def __call__(self) -> _Value:
        if self._known is None or self._known[0] is not self._chain.weights:
            self._known = self._chain.weights, self._compute()
        return self._known[1]


class ChainState:
    """A weighted normal regression: response = intercept + the terms + residuals.

    A record's residual has the variance `noise` / weight. The likelihood makes the state, and
    then each term adds itself to it.

    Parameters
    ----------
    model : pm.Model
    owned : set of str
        The variables that our updates may change. A variable is not owned if it is known, if
        another sampler has it, or if the user has changed its full conditional. It can be read.
    covariances : collection of str
        The variables that are covariance matrices.
    response, noise : str
        The names of the response and of the residual variance.
    weights : array, optional
    latent_weights : str, optional
        The name of a variable that multiplies the weights. `weights` is then their product at the
        point of the current update, and is the same object for as long as that is unchanged.
    """

    def __init__(
        self,
        model: pm.Model,
        owned: set[str],
        covariances: Collection[str],
        response: str,
        noise: str,
        weights: Floats | None = None,
        latent_weights: str | None = None,
    ) -> None:
        self.model = model
        self._owned = owned
        self._covariances = covariances
        self._slots: dict[str, Slot] = {}
        self.response = self.slot(response)
        self.has_fixed_response = response == "y"
        self.noise_name = noise
        self.noise = self.slot(noise)
        self.products: dict[str, Callable[[Point], Floats]] = {}  # Cached X @ effects, by term.
        self._begin(weights, None if latent_weights is None else self.slot(latent_weights))

    def _begin(self, weights: Floats | None, latent_weights: Slot | None) -> None:
        """Make it a regression with these weights, and as yet no terms."""
        self.weights = self._given_weights = weights
        self._latent_weights = latent_weights
        self.drawn_weights: Slot | None = None
        self.draw_response: Callable[[Point, np.random.Generator], Point] | None = None
        self.response_is_for: Point | None = None  # Whose response need not be drawn again.
        self._weights_are_for: Floats | None = None
        self._root_weights = ByWeights(self, self._roots)
        self.intercept = Slot(0.0)
        self.terms: list[Part] = []
        self.reach: dict[Part, Indices] = {}  # The records of each term that is zero on most.
        self._neighbours: dict[Part, list[Part]] = {}
        # The expected genetic variance, if no update that reads this response may change it.
        self.held: Slot | None = None
        # What the terms offer to the joint draw of the fixed effects: see `Location`.
        self.anchors: list[Shift] = []
        self.imitators: list[Callable[[Floats], Shift]] = []
        # Updates that draw the fixed effects too, and so are made once those are known.
        self.with_fixed_effects: list[Callable[[FixedEffects], Update]] = []
        self.groups: Spread | None = None  # If y is normal, with a variance for each group.
        # What they offer to the move of the thresholds: see `ThresholdMove`.
        self.stretches: list[Stretch] = []
        self.intercept_prior: NormalPrior | None = None  # If the intercept may move.

    def inner(self, response: Slot, noise: Slot, weights: Floats) -> Self:
        """Return another regression on the same variables, with records that an update draws."""
        inner = copy.copy(self)
        inner._begin(weights, None)
        inner.stand_in(response, noise)
        return inner

    def with_response(self, point: Point, rng: np.random.Generator) -> Point:
        """Return the point after drawing any response that is not part of it, and its weights."""
        if self.draw_response is not None and point is not self.response_is_for:
            point = self.draw_response(point, rng)
            self.follow_weights(point)
        return point

    def stand_in(
        self, response: Slot, noise: Slot | None = None, weights: Slot | None = None
    ) -> None:
        """Take a response that is no variable of the model, and perhaps such noise and weights."""
        self.response = response
        self.has_fixed_response = False
        if noise is not None:
            self.noise = noise
            self.noise_name = ""
        if weights is not None:
            self.weights = self._given_weights = None
            self._latent_weights = self.drawn_weights = weights

    @property
    def n_traits(self) -> int:
        """The number of columns of the response."""
        return 1

    @property
    def has_fixed_weights(self) -> bool:
        """Whether the weights are the same at every point."""
        return self._latent_weights is None

    def follow_weights(self, point: Point) -> None:
        """Make `weights` those of this point."""
        if self._latent_weights is None:
            return
        if (latent := self._latent_weights.get(point)) is not self._weights_are_for:
            self._weights_are_for = latent
            self.weights = by_row(self._given_weights, latent)

    def _roots(self) -> Floats | None:
        return None if self.weights is None else np.sqrt(self.weights)

    def owns(self, *names: str) -> bool:
        """Say whether our updates may change all of these variables."""
        return self._owned.issuperset(names)

    def slot(self, name: str) -> Slot:
        """Return the one slot of a variable. That of a covariance holds its Cholesky factor."""
        if name not in self._slots:
            self._slots[name] = self._new_slot(name)
        return self._slots[name]

    def _new_slot(self, name: str) -> Slot:
        model = self.model
        variable = model[name]
        is_covariance = name in self._covariances
        if variable in model.free_RVs and (
            has_plain_transform(model, variable)
            or (self.owns(name) and has_fixed_transform(model, variable))
        ):
            return CholeskyFactor(model, variable) if is_covariance else Free(model, variable)
        return Computed(model, pt.linalg.cholesky(variable) if is_covariance else variable)

    def free(self, name: str) -> Free:
        """Return the slot of a variable that our updates own."""
        assert self.owns(name)
        return cast(Free, self.slot(name))

    def has_only(self, term: Part) -> bool:
        """Say whether the predictor is this term and the intercept, with nothing else."""
        return self.terms == [term]

    def predictor(self, point: Point) -> Floats:
        """Return the linear predictor of each record."""
        total = np.zeros(np.shape(self.response.get(point)))
        for part in (*self.terms, self.intercept):
            total += part.get(point)
        return total

    def residuals(self, point: Point, without: Part | None = None) -> Floats:
        """Return the response minus the predictor, or minus all of it but one part."""
        return self._less_predictor(self.response.get(point), point, without)

    def _less_predictor(self, values: Floats, point: Point, without: Part | None) -> Floats:
        for part in (*self.terms, self.intercept):
            if part is not without:
                values = values - part.get(point)
        return values

    def weighted_residuals_within(self, point: Point, term: Part) -> Floats:
        """Return W e for the records in a term's `reach`. A term that is zero there is skipped."""
        records = self.reach[term]
        if term not in self._neighbours:
            self._neighbours[term] = [
                part
                for part in self.terms
                if part not in self.reach or np.isin(self.reach[part], records).any()
            ]
        response = self.response.get(point)
        values = response[records] - self.intercept.get(point)
        for part in self._neighbours[term]:
            values -= np.broadcast_to(part.get(point), response.shape)[records]
        return by_row(None if self.weights is None else self.weights[records], values)

    def own_residuals(self, point: Point, without: Part) -> tuple[Floats, Floats]:
        """Return the residuals without one part, and the precision of each.

        With `groups` they are those of y itself, and not of the working response. An update that
        reads them must then come before `LatentResponse`.
        """
        if self.groups is None:
            residuals = self.residuals(point, without)
            return residuals, self.weigh(np.full(len(residuals), 1.0 / self.noise.get(point)))
        variances = self.groups.variances.slot.get(point)[self.groups.groups]
        residuals = self._less_predictor(self.slot("y").get(point), point, without)
        return residuals, self.groups.weights / variances

    def completed_residuals(self, point: Point, rng: np.random.Generator) -> Floats:
        """Return the residuals. With one trait none is missing."""
        return self.residuals(point)

    def total_weight(self, point: Point) -> float:
        """Return the sum of the records' weights."""
        return len(self.response.get(point)) if self.weights is None else self.weights.sum()

    def weigh(self, values: Floats) -> Floats:
        """Return each record's values times its weight."""
        return by_row(self.weights, values)

    def whiten(self, values: Floats) -> Floats:
        """Return each record's values times the root of its weight, as for a weight of one."""
        return by_row(self._root_weights(), values)

    @staticmethod
    def precision(variance: Floats) -> Floats:
        """Return the inverse of what the slot of a variance holds, as a matrix over the traits."""
        return np.array([[1.0 / variance]])

    def precision_among(self, point: Point, seen: Mask) -> Floats:
        """Return the residual precision of a record with these traits, and zeros for the others."""
        return self.precision(self.noise.get(point))

    def refresh(self) -> None:
        """Make the next step depend on the point alone, and not on how it was reached."""
        self.response_is_for = None
        for cache in (*self._slots.values(), *self.terms):
            cache.refresh()

    def forget(self) -> None:
        """Empty every cache, so that a chain does not depend on the one before it."""
        self.response_is_for = None
        for cache in (*self._slots.values(), *self.terms):
            cache.forget()
