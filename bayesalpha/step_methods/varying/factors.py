"""The update of trials whose genetic covariance is made of factors and specific variances."""

import itertools
import math
from typing import NamedTuple, cast

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.kernels.numerics.normal_draws import draw_normal
from bayesalpha.kernels.numerics.slice_sampling import slice_step
from bayesalpha.kernels.varying import factors
from bayesalpha.kernels.varying.moves import LEADING
from bayesalpha.kernels.varying.rotated_trials import (
    RotatedTrials,
    grams,
    to_records,
)
from bayesalpha.kernels.varying.slopes import Slopes, add_equations, subtract_fit
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import Parameter
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import FixedEffects, kron
from bayesalpha.step_methods.varying.factor_model import FactorModel, Variances
from bayesalpha.step_methods.varying.state import VaryingDesign, VaryingPart

_ROUNDS = 5  # Between two draws of the specific effects.


class _Work(NamedTuple):
    """What the rounds of one update share. All but the scores run over the rotated records."""

    fixed: Floats
    residuals: Floats
    weights: Floats
    scores: Floats


class FactorSweep(Update):
    """Draws the scores, the loadings, the variances and the fixed effects, in several rounds.

    The specific effects are integrated out of those draws, and are drawn last. The scores are no
    variable of the model: each update begins by drawing them, given the coefficients.
    """

    description = "Gibbs by eigenvector, with the specific effects integrated out"

    def __init__(
        self,
        chain: ChainState,
        part: VaryingPart,
        design: VaryingDesign,
        model: FactorModel,
        fixed: FixedEffects,
    ) -> None:
        groups = chain.groups
        self._noise = Variances(chain.noise if groups is None else groups.variances.slot)
        if groups is not None and groups.variances.prior is not None:
            self._noise = Variances(self._noise.slot, groups.prior_df, groups.scale.slot)
        drawn = [model.coefficients, *(one.unknown.slot for one in model.scaled if one.unknown)]
        moved = list(fixed.slots)
        if (prior := model.loadings.prior) is not None:
            drawn += [
                cast(Free, model.loadings.slot),
                *([prior.unknown.slot] if prior.unknown else []),
            ]
        if model.specific.df is not None:
            drawn.append(cast(Free, model.specific.slot))
        if self._noise.df is not None:
            moved.append(cast(Free, self._noise.slot))
        super().__init__(chain, drawn, moved)
        self.reads_y = groups is not None
        self._part = part
        self._model = model
        self._fixed = fixed
        root, rows, basis = design
        assert root is not None
        weights = chain.weigh(np.ones(len(rows))) if groups is None else groups.weights
        with one_thread():
            self._trials = RotatedTrials(root, rows, basis.argmax(axis=1), weights, fixed.matrix)
        self._leading = self._trials.leading(LEADING)
        self._ones = np.ones(basis.shape[1])
        self._lay_out_factors()

    def _lay_out_factors(self) -> None:
        """Find the channels: one for each factor whose loadings we draw, and one for each scale.

        A channel is what the loadings gain if that parameter grows by one.
        """
        model = self._model
        self._n_free = 0 if model.loadings.prior is None else model.loadings.n_factors
        ends = np.cumsum(
            [model.loadings.n_factors, *(one.pattern.shape[1] for one in model.scaled)]
        )
        self._spans = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
        self._channels = np.zeros((self._n_free + len(model.scaled), len(self._ones), ends[-1]))
        for factor in range(self._n_free):
            self._channels[factor, :, factor] = 1.0
        for channel, one, span in zip(
            self._channels[self._n_free :], model.scaled, self._spans, strict=True
        ):
            channel[:, span] = one.pattern

    def _variances(self, point: Point) -> tuple[Floats, Floats]:
        """Return each environment's specific variance, and its residual variance."""
        return self._model.specific.slot.get(point), self._noise.slot.get(point) * self._ones

    def _draw_variances(self, point: Point, residuals: Floats) -> Point:
        for is_noise, (slot, df, scales) in ((False, self._model.specific), (True, self._noise)):
            if df is not None:
                prior = float(df), scales.get(point) * self._ones
                given = self._trials.blocks, residuals, *self._variances(point), is_noise, *prior
                point = cast(Free, slot).put(point, factors.draw_variances(*given, self.rng))
        return point

    def _draw_with_fixed(
        self,
        point: Point,
        work: _Work,
        columns: Floats,
        slopes: Slopes,
        prior: tuple[Floats, Floats],
    ) -> tuple[Point, Floats]:
        """Draw the steps of the fixed effects and of other unknowns, and return the latter."""
        starts = self._trials.blocks.starts
        fixed_precision, fixed_pull = self._fixed.prior(point)
        n_fixed = len(fixed_pull)
        slopes = self._trials.fixed_slopes.then(slopes, len(work.fixed), n_fixed)
        columns = np.concatenate([work.fixed, columns, work.residuals[None]])
        rhs = np.concatenate([fixed_pull, prior[1]])
        lhs = np.zeros((len(rhs), len(rhs)))
        np.fill_diagonal(lhs[:n_fixed, :n_fixed], fixed_precision)
        lhs[n_fixed:, n_fixed:] = prior[0]
        add_equations(grams(columns, work.weights, starts), slopes, lhs, rhs)
        steps = factors.SPREAD * draw_normal(lhs, factors.REACH / factors.SPREAD * rhs, self.rng)
        subtract_fit(columns, starts, slopes, steps, work.residuals)
        return self._fixed.put(point, steps[:n_fixed]), steps[n_fixed:]

    def _draw_scores(self, point: Point, work: _Work) -> tuple[Point, Floats]:
        """Draw the leading scores with the fixed effects, and then all. Fit each channel."""
        loadings = self._model.all_loadings(point)
        count = len(self._leading)
        leading = work.scores[:count]
        numbers = np.arange(leading.size)
        slopes = Slopes(
            numbers // loadings.shape[1],
            np.broadcast_to(numbers, (len(loadings), leading.size)),
            np.tile(loadings, count),
        )
        prior = np.eye(leading.size), -leading.ravel()
        point, steps = self._draw_with_fixed(point, work, self._leading, slopes, prior)
        leading += steps.reshape(leading.shape)
        given = work.weights, loadings, self._channels, work.scores, work.residuals, self.rng
        return point, factors.sweep_scores(self._trials.blocks, *given)

    def _draw_loadings(self, point: Point, work: _Work, fits: Floats) -> Point:
        slot, count, of_loadings = self._model.loadings
        assert of_loadings is not None
        old = slot.get(point)
        point = of_loadings.draw_correlation(point, old, self.rng)
        precision = of_loadings.precision(point)
        numbers = np.arange(old.size).reshape(old.shape).T.copy()
        slopes = Slopes(np.arange(count), numbers, np.ones(numbers.shape))
        prior = kron(np.eye(count), precision), -(old @ precision).ravel()
        point, steps = self._draw_with_fixed(point, work, fits, slopes, prior)
        loadings = np.ascontiguousarray((old + steps.reshape(old.shape)).T)
        scores = work.scores[:, :count].copy()
        factors.exchange(scores, loadings, precision, self.rng)
        work.scores[:, :count] = scores
        return cast(Free, slot).put(point, loadings.T)

    def _draw_scale(
        self, point: Point, work: _Work, variance: Parameter, fit: Floats, span: slice
    ) -> Point:
        """Draw a variance with its scores held, and then with the effects held."""
        scores = work.scores[:, span]

        def log_density(move: float, given: tuple[float, ...]) -> float:
            old, count, squares, linear, square = given
            factor = math.exp(move)
            log_prior = variance.log_prior(point, old * factor**2) + 2.0 * move
            of_scores = -count * move - 0.5 * squares / factor**2
            return log_prior + of_scores + (linear - 0.5 * square * factor) * factor

        old = variance.slot.get(point)
        values = math.sqrt(old) * fit
        square = values @ (work.weights * values)
        linear = work.residuals @ (work.weights * values) + square
        first = math.exp(slice_step(log_density, 0.3, self.rng, (old, 0.0, 0.0, linear, square)))
        work.residuals[:] -= (first - 1.0) * values
        given = old * first**2, scores.size, np.sum(scores**2), 0.0, 0.0
        second = math.exp(slice_step(log_density, 0.3, self.rng, given))
        scores /= second
        return variance.slot.put(point, old * (first * second) ** 2)

    def _round(self, point: Point, work: _Work) -> Point:
        trials = self._trials
        point = self._draw_variances(point, work.residuals)
        specific, noise = (each[trials.of_rows] for each in self._variances(point))
        work.weights[:] = 1.0 / (specific * trials.blocks.sizes + noise)
        point, fits = self._draw_scores(point, work)
        if self._n_free:
            point = self._draw_loadings(point, work, fits[: self._n_free])
        for one, fit, span in zip(
            self._model.scaled, fits[self._n_free :], self._spans, strict=True
        ):
            if one.unknown is not None:
                point = self._draw_scale(point, work, one.unknown, fit, span)
        return point

    def _start(self, point: Point) -> _Work:
        model = self._model
        loadings = model.all_loadings(point)
        specific = model.specific.slot.get(point)
        scores = factors.draw_scores(model.coefficients.get(point), loadings, specific, self.rng)
        residuals, _ = self.chain.own_residuals(point, self._part)
        fixed, rotated = self._trials.rotate(residuals)
        rotated -= to_records(self._trials.blocks, scores @ loadings.T)
        return _Work(fixed, rotated, np.empty(len(rotated)), scores)

    def update(self, point: Point) -> Point:
        model = self._model
        with one_thread():
            work = self._start(point)
            for _ in range(_ROUNDS):
                point = self._round(point, work)
            specific = factors.draw_specific_effects(
                self._trials.blocks, work.residuals, *self._variances(point), self.rng
            )
            coefficients = work.scores @ model.all_loadings(point).T + specific
        return model.coefficients.put(point, coefficients)
