"""Steps that visit the markers one at a time."""

from collections.abc import Sequence

import numpy as np

from bayesalpha.kernels.alphabet.bayes_b_metropolis import metropolis_sweep
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep, indicator_sweep
from bayesalpha.kernels.alphabet.joint_proposals import scan_direction
from bayesalpha.kernels.alphabet.mixture import Mixture, inclusion_thresholds
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update

SWEEPS_PER_DRAW = 10


class GibbsSweep(Update):
    """Draws each effect, with its indicator if it has one, from its full conditional.

    Marker j has the column x, the effect b and the slab variance v. The residuals are e, with the
    weights W and the variance s. Let r = x'W(e + x b) and c = x'Wx + s / v. Then

        odds of inclusion = (1 - pi) / pi * sqrt(s / (c v)) * exp(r^2 / (2 c s))
        b ~ N(r / c, s / c) if the marker is included, and otherwise b = 0.

    With more than two classes, each has such odds against class 0, with its own probability and
    variance. The kernel takes the logarithms for all markers first, as `inclusion_thresholds`. The
    same update is written plainly in `kernels/paper/bayes_cpi.py`.
    """

    description = "single-site Gibbs"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self, markers: EffectState, draws: Sequence[Free], moves: Sequence[Free] = ()
    ) -> None:
        super().__init__(markers.chain, draws, moves)
        self.markers = markers
        self.holds_indicators = markers.slots.included not in (None, *draws)
        markers.prepare()
        self._always = np.full((1, markers.count), -np.inf)

    def _thresholds(self, noise: float, effects: Effects, mixture: Mixture) -> Floats:
        classes = np.arange(1, len(mixture.factors))
        if self.holds_indicators:
            return np.where(effects.included == classes[:, None], -np.inf, np.inf)
        if len(classes) == 1 and not mixture.probs[0].any():
            return self._always
        uniforms = self.rng.random((len(classes), self.markers.count))
        return inclusion_thresholds(self.markers.squares, noise, mixture, uniforms)

    def sweep(self, point: Point, mixture: Mixture) -> tuple[Effects, Floats, Floats]:
        """Return what `gibbs_sweep` does, scanning in a random direction."""
        old = self.markers.effects(point)
        noise = self.chain.noise.get(point)
        normals = self.rng.standard_normal(len(old.slab))
        direction = scan_direction(self.rng)
        draws = normals, self._thresholds(noise, old, mixture), direction, 0
        new, change, right_sides = self.markers.run(gibbs_sweep, point, mixture, *draws)
        if self.holds_indicators:
            new = new._replace(included=old.included)
        return new, change, right_sides

    def update(self, point: Point) -> Point:
        effects, change, _ = self.sweep(point, self.markers.mixture(point))
        return self.markers.put_swept(point, effects, change)


class IndicatorSweep(Update):
    """Draws each indicator given its slab, when the slab belongs to another sampler."""

    description = "single-site Gibbs, given the slab"

    def __init__(self, markers: EffectState, included: Free) -> None:
        super().__init__(markers.chain, [included])
        self.markers = markers

    def update(self, point: Point) -> Point:
        markers = self.markers
        factors = markers.slots.factors
        head_starts = self.rng.gumbel(size=(len(factors), markers.count))
        with np.errstate(divide="ignore"):
            head_starts += np.log(markers.slots.probs.get(point))
        included, change = markers.run(indicator_sweep, point, factors, head_starts)
        return markers.put_swept(point, markers.effects(point)._replace(included=included), change)


class MetropolisSweep(Update):
    """Updates each locus of BayesB by Metropolis-Hastings, with its effect integrated out."""

    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(
        self,
        markers: EffectState,
        effects: Sequence[Free],
        variance: Free,
        df: float,
        scale: Slot,
        local: bool,
    ) -> None:
        super().__init__(markers.chain, [*effects, variance])
        self.markers = markers
        self._variance = variance
        self._df = df
        self._scale = scale
        self._local = local
        self.description = f"Metropolis-Hastings, {'local' if local else 'prior as'} proposal"

    def update(self, point: Point) -> Point:
        markers = self.markers
        prior = markers.mixture(point), self._df, self._scale.get(point)
        effects, change, variances = markers.run(
            metropolis_sweep, point, *prior, self._local, self.rng
        )
        return self._variance.put(markers.put_swept(point, effects, change), variances)
