"""Steps that draw all the effects of a ridge regression at once."""

import math
from collections.abc import Sequence

from bayesalpha.kernels._jit import Floats
from bayesalpha.kernels.conjugate import inner
from bayesalpha.kernels.eigenbasis import log_marginal_likelihood
from bayesalpha.kernels.slice import slice_step
from bayesalpha.steps.base import Update
from bayesalpha.steps.bases import basis_of
from bayesalpha.steps.joint import Parameter
from bayesalpha.steps.markers import Markers
from bayesalpha.steps.slots import Free, Point
from bayesalpha.steps.sweeps import SWEEPS_PER_DRAW


class BlockedEffects(Update):
    """Draws the effects from their joint full conditional."""

    description = "blocked Gibbs"
    sweeps_per_draw = SWEEPS_PER_DRAW

    def __init__(self, markers: Markers, effects: Free, moves: Sequence[Free] = ()) -> None:
        super().__init__(markers.scope, [effects], moves)
        self.markers, self._effects, self._basis = (
            markers,
            effects,
            basis_of(markers.design, markers.weights),
        )

    def _move_variances(self, point: Point, records: Floats, rotated: Floats) -> Point:
        return point

    def update(self, point: Point) -> Point:
        markers, basis = self.markers, self._basis
        records = self.scope.residuals(point, without=markers)
        rotated = basis.rotate(markers.sum_by_individual(records))
        point = self._move_variances(point, self.scope.whiten(records), rotated)
        variances = markers.slots.variance.get(point), self.scope.noise.get(point)
        return self._effects.put(point, basis.draw(rotated, *variances, self.rng))


class CollapsedRidge(BlockedEffects):
    """Slice samples the variances with the effects integrated out, and then draws the effects."""

    description = "variances with the effects integrated out, then the effects"
    sweeps_per_draw = 1

    def __init__(
        self,
        markers: Markers,
        effects: Free,
        variance: Parameter | None,
        noise: Parameter | None,
    ) -> None:
        self._parameters = variance, noise
        super().__init__(markers, effects, [p.slot for p in self._parameters if p])
        self._mean_eigenvalue = self._basis.values.sum() / len(markers.incidence.all_rows)
        # Lines along which to move the logarithms of the two variances.
        if variance and noise:
            self._lines = [(0.0, 1.0, True), (1.0, 1.0, False)]
        else:
            self._lines = [(bool(variance), bool(noise), False)] if variance or noise else []

    def _along(
        self, start: tuple[float, float], line: tuple[float, float, bool], move: float
    ) -> tuple[float, float]:
        """Return the variances after `move`. A line may hold the phenotypic variance constant."""
        variance, noise = start[0] * math.exp(line[0] * move), start[1] * math.exp(line[1] * move)
        if not line[2]:
            return variance, noise
        weight = self._mean_eigenvalue
        factor = (weight * start[0] + start[1]) / (weight * variance + noise)
        return variance * factor, noise * factor

    def _move_variances(self, point: Point, records: Floats, rotated: Floats) -> Point:
        data = self._basis.values, rotated, inner(records, records), len(records)

        def log_density(values: tuple[float, float]) -> float:
            total = log_marginal_likelihood(*data, *values)
            for parameter, value in zip(self._parameters, values, strict=True):
                if parameter is not None:
                    total += parameter.log_prior(point, value) + math.log(value)
            return total

        def slide(start: tuple[float, float], line: tuple[float, float, bool]) -> float:
            return slice_step(lambda x: log_density(self._along(start, line, x)), 1.0, self.rng)

        values = self.markers.slots.variance.get(point), self.scope.noise.get(point)
        for line in self._lines:
            values = self._along(values, line, slide(values, line))
        for parameter, value in zip(self._parameters, values, strict=True):
            if parameter is not None:
                point = parameter.slot.put(point, value)
        return point
