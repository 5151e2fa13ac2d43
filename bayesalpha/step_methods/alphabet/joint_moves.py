"""Moves that change the effects together with the parameters of their prior.

Given thousands of effects, their variance and pi are all but fixed, so Gibbs updates alone crawl.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from bayesalpha.distributions.priors import Prior
from bayesalpha.kernels.alphabet.joint_proposals import propose_factor, shift_odds
from bayesalpha.kernels.alphabet.mixture import Mixture, expected_variance, log_evidence_ratio
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.sweeps import GibbsSweep
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Scaling
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.striding import StridingUpdate
from bayesalpha.step_methods.core.update import Update


class Line(ABC):
    """A direction in which `JointSweep` can move one variable of the prior, the `slot`."""

    slot: Free

    @abstractmethod
    def move(self, point: Point, distance: float) -> tuple[Point, float]:
        """Return the point at a distance, and the log of the prior ratio times the Jacobian.

        The opposite distance must lead back. Outside the prior, return the point that was given.
        """


class OddsLine(Line):
    """The log odds of one class."""

    def __init__(self, probs: ClassProbs, prior: Prior, chosen: int) -> None:
        self.slot = cast(Free, probs.source)
        self._probs = probs
        self._prior = prior
        self._chosen = chosen

    def move(self, point: Point, distance: float) -> tuple[Point, float]:
        probs = self._probs
        old = probs.get(point).ravel()
        new, log_ratio = shift_odds(old, self._chosen, distance)
        log_ratio += self._prior.log_density(probs.as_variable(new))
        log_ratio -= self._prior.log_density(probs.as_variable(old))
        return probs.put(point, new) if math.isfinite(log_ratio) else point, log_ratio


class JointSweep(GibbsSweep, StridingUpdate):
    """Proposes a new prior, sweeps under it, and accepts or rejects the two.

    It takes the `lines` in turn. If it has a `scaling`, the variances change too, so that the
    expected genetic variance does not. Without lines it moves the variances alone.
    """

    description = "single-site Gibbs, as a joint move with the prior"

    def __init__(
        self,
        markers: EffectState,
        draws: Sequence[Free],
        lines: Sequence[Line],
        scaling: Scaling | None,
    ) -> None:
        moves = [*dict.fromkeys(line.slot for line in lines), *(scaling.slots if scaling else [])]
        super().__init__(markers, draws, moves)
        self.n_lines = max(1, len(lines))
        self._lines = lines
        self._scaling = scaling

    def _propose(self, point: Point, old: Mixture) -> tuple[Point, Mixture, float, float]:
        """Return the moved point, the new prior, the factor of its variances and the ratio."""
        distance = self.distance()
        new = old
        factor = math.exp(distance)
        log_ratio = 0.0
        if self._lines:
            held = self.chain.held
            squares = self.markers.squares
            before = held.get(point) if held else expected_variance(squares, old)
            point, log_ratio = self._lines[self.line].move(point, distance)
            new = self.markers.mixture(point)
            factor = before / (held.get(point) if held else expected_variance(squares, new))
        if self._scaling is None:
            return point, new, 1.0, log_ratio
        log_ratio += self._scaling.log_prior_ratio(point, factor)
        return point, new._replace(variances=factor * new.variances), factor, log_ratio

    def update(self, point: Point) -> Point:
        if not self.may_stride():
            return super().update(point)
        markers = self.markers
        old = markers.mixture(point)
        moved, new, factor, log_ratio = self._propose(point, old)
        effects, change, rhs = self.sweep(point, new)
        noise = self.chain.noise.get(point)
        log_ratio += log_evidence_ratio(rhs, markers.squares, noise, old, new)
        if not self.accept(log_ratio):
            return point
        point = markers.put_swept(moved, effects, change)
        return point if self._scaling is None else self._scaling.apply(point, factor)


def draw_factor(
    squares: float,
    product: float,
    noise: float,
    log_prior_ratio: Callable[[float], float],
    rng: np.random.Generator,
) -> float:
    """Return the factor of `propose_factor` if it is accepted, and otherwise one."""
    c, threshold = propose_factor(squares, product, noise, rng)
    return c if log_prior_ratio(c * c) > threshold else 1.0


class Rescale(Update):
    """Multiplies the effects by c and their variances by c^2, without reading the genotypes."""

    description = "rescale the effects with their variance"

    def __init__(self, markers: EffectState, slab: Free, scaling: Scaling) -> None:
        super().__init__(markers.chain, [], [slab, *scaling.slots])
        self.markers = markers
        self._scaling = scaling

    def update(self, point: Point) -> Point:
        markers = self.markers
        genetic = markers.genetic_values(point)
        noise = self.chain.noise.get(point)
        squares = inner(markers.weights * genetic, genetic)
        product = inner(genetic, markers.residual_sums(point))
        log_prior_ratio = functools.partial(self._scaling.log_prior_ratio, point)
        c = draw_factor(squares, product, noise, log_prior_ratio, self.rng)
        return point if c == 1.0 else self._scaling.apply(markers.put_rescaled(point, c), c * c)
