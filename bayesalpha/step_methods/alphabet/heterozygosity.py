"""The updates of the exponent of heterozygosity, in BayesS (Zeng et al. 2018)."""

import math

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.joint_moves import Line
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update


class Powers(Slot):
    """What multiplies the variance at each marker: exp(exponent * logs)."""

    def __init__(self, exponent: Slot, logs: Floats) -> None:
        self._exponent = exponent
        self._logs = logs
        self._known_at = math.nan

    def get(self, point: Point) -> Floats:
        if (exponent := self._exponent.get(point)) != self._known_at:
            self._known_at = exponent
            self._value = np.exp(exponent * self._logs)
        return self._value


class ExponentLine(Line):
    """The exponent itself."""

    def __init__(self, exponent: Parameter) -> None:
        self.slot = exponent.slot
        self._prior = exponent.prior

    def move(self, point: Point, distance: float) -> tuple[Point, float]:
        old = self.slot.get(point)
        log_ratio = self._prior.log_density(old + distance) - self._prior.log_density(old)
        is_inside = math.isfinite(log_ratio)
        return self.slot.put(point, old + distance) if is_inside else point, log_ratio


class Exponent(Update):
    """Slice samples the exponent, given the slabs.

    Given the `slab`, it uses the included effects alone, as `MarkerVariance` does.
    """

    description = "slice sampling"
    is_of_prior = True

    def __init__(
        self, markers: EffectState, exponent: Parameter, logs: Floats, slab: Free | None
    ) -> None:
        super().__init__(markers.chain, [exponent.slot], [] if slab is None else [slab])
        self.markers = markers
        self._exponent = exponent
        self._logs = logs
        self._included_only = slab is not None

    def update(self, point: Point) -> Point:
        markers = self.markers
        slot, prior, _ = self._exponent
        old = slot.get(point)
        slab, included = markers.effects(point)
        used = (included if self._included_only else markers.all_included) != 0
        logs = self._logs[used]
        squares = slab[used] ** 2 / markers.slab_variances(point)[used]
        total = logs.sum()

        def log_density(move: float, _: None) -> float:
            deviance = move * total + inner(squares, np.exp(-move * logs))
            return prior.log_density(old + move) - 0.5 * deviance

        width = 4.0 / math.sqrt(4.0 + inner(logs, logs))  # About three posterior sds.
        move = slice_step(log_density, width, self.rng)
        if self._included_only:
            stretched = slab * np.exp(0.5 * move * self._logs * ~used)
            point = markers.put_latent(point, stretched)
        return slot.put(point, old + move)
