"""The probabilities that annotations give each marker, and the updates of their effects."""

from typing import cast

import numpy as np

from bayesalpha.distributions.priors import NormalPrior
from bayesalpha.kernels.alphabet.ladder import Probit, draw_rung, intercepts_of, probs_at
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.joint_moves import Line
from bayesalpha.step_methods.alphabet.sweeps import SWEEPS_PER_DRAW
from bayesalpha.step_methods.core.class_probs import ClassProbs
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update


class LadderProbs(Slot):
    """Each marker's probabilities. Those of a marker with average annotations are the `average`.

    Markers with the same annotations share one of the `profiles`, which begin with a one.
    """

    by_marker = True

    def __init__(self, average: ClassProbs, slopes: Slot, annotations: Floats) -> None:
        self.average = average
        self.slopes = slopes
        distinct, profile_of = np.unique(annotations, axis=0, return_inverse=True)
        self.profiles = np.column_stack([np.ones(len(distinct)), distinct])
        self.profile_of = profile_of.ravel()
        self._recent: dict[bytes, Floats] = {}  # For the point, and for a proposal.

    def coefficients(self, point: Point) -> Floats:
        """Return a row for each rung: its intercept, and then its slopes."""
        intercepts = intercepts_of(self.average.get(point))
        return np.hstack([intercepts, self.slopes.get(point).reshape(-1, len(intercepts)).T])

    def get(self, point: Point) -> Floats:
        coefficients = self.coefficients(point)
        key = coefficients.tobytes()
        probs = self._recent.pop(key, None)
        if probs is None:
            heights = np.einsum("ka,ja->kj", coefficients, self.profiles)
            probs = probs_at(heights).take(self.profile_of, axis=1)
        self._recent = dict([*self._recent.items(), (key, probs)][-2:])
        return probs


class SlopeLine(Line):
    """The effect of one annotation on one rung."""

    def __init__(self, slopes: Free, prior: NormalPrior, index: tuple[int, ...]) -> None:
        self.slot = slopes
        self._prior = prior
        self._index = index

    def move(self, point: Point, distance: float) -> tuple[Point, float]:
        old = self.slot.get(point)
        new = old.copy()
        new[self._index] += distance
        log_ratio = np.sum(self._prior.log_density(new) - self._prior.log_density(old))
        return self.slot.put(point, new), float(log_ratio)


class Rungs(Update):
    """Updates the coefficients of each rung, given the markers that reach it.

    It has the slopes if they have a `prior`, and the intercepts if the average probabilities have
    `alphas`. Under that Dirichlet prior the rungs' probabilities are independent betas. For an
    intercept, Beta(a, b) is a standard normal with a - 1 markers that climb and b - 1 that stay.

    If the algorithm `is_tuned`, the joint sweep moves the same coefficients. This update then runs
    once per draw: more often costs as much as the sweeps, and gains little.
    """

    is_of_prior = True

    def __init__(
        self,
        markers: EffectState,
        ladder: LadderProbs,
        prior: NormalPrior | None,
        alphas: Floats | None,
        is_tuned: bool,
    ) -> None:
        drawn = [ladder.slopes] * (prior is not None)
        drawn += [ladder.average.source] * (alphas is not None)
        super().__init__(markers.chain, cast(list[Free], drawn))
        self.markers = markers
        self._ladder = ladder
        n_classes = len(markers.slots.factors)
        self.is_once_per_draw = is_tuned
        self.sweeps_per_draw = SWEEPS_PER_DRAW * (1 + (n_classes > 2))  # The rungs trade slowly.
        self.description = "Metropolis-Hastings for each probit" + ", once per draw" * is_tuned
        width = ladder.profiles.shape[1]
        self._free = np.array([alphas is not None] + [prior is not None] * (width - 1))
        self._profiles = np.vstack([ladder.profiles, np.eye(1, width)])  # The last is the prior's.
        self._alphas = np.ones(n_classes) if alphas is None else alphas
        self._means = np.zeros((n_classes - 1, width))
        self._precisions = np.ones((n_classes - 1, width))
        if prior is not None:
            self._means[:, 1:] = prior.mean.reshape(width - 1, -1).T
            self._precisions[:, 1:] = prior.precision.reshape(width - 1, -1).T

    def _counts(self, point: Point) -> Floats:
        """Return the number of markers of each class and profile, and then the prior's alphas."""
        shape = len(self._alphas), len(self._profiles)
        classes = self.markers.effects(point).included.astype(np.intp)
        cells = classes * shape[1] + self._ladder.profile_of
        counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
        counts[:, -1] = self._alphas
        return counts

    def _probit(self, counts: Floats, rung: int) -> Probit:
        outcomes = np.array([counts[rung + 1 :].sum(axis=0), counts[rung]])
        outcomes[:, -1] -= 1.0
        stays, profiles = np.nonzero(outcomes)
        rows = self._profiles.take(profiles, axis=0) * (1.0 - 2.0 * stays[:, None])
        prior = self._means[rung], self._precisions[rung]
        return Probit(rows, outcomes[stays, profiles], *prior, self._free)

    def update(self, point: Point) -> Point:
        ladder = self._ladder
        counts = self._counts(point)
        coefficients = ladder.coefficients(point)
        with one_thread():
            for rung, old in enumerate(coefficients):
                coefficients[rung] = draw_rung(self._probit(counts, rung), old, self.rng)
        if self._free[0]:
            point = ladder.average.put(point, probs_at(coefficients[:, 0]))
        if self._free[1]:
            slopes = coefficients[:, 1:].T.reshape(ladder.slopes.get(point).shape)
            point = cast(Free, ladder.slopes).put(point, slopes)
        return point
