"""Moves that carry the marker effects along with a parameter of their prior.

The paper's updates hold thousands of effects still, and those all but fix the parameters. These
hold the standardised deviations still instead, so that only the records resist.
"""

import functools
import math

import numpy as np

from bayesalpha.distributions.priors import Prior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.log_priors import log_scaling_ratio
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.sparse_cholesky import Recursion, colour, colour_transposed
from bayesalpha.kernels.numerics.sums import inner
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.alphabet.joint_moves import draw_factor
from bayesalpha.step_methods.core.chain_state import ByWeights
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.striding import StridingUpdate
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.hierarchy.gibbs import move_correlation
from bayesalpha.step_methods.hierarchy.state import DeviationState, put_like
from bayesalpha.step_methods.normal.fixed_effects import Shift, imitations


class ChromosomeShift(Update):
    """Draws each family's chromosome effects given the deviations, as a regression on MT."""

    description = "shift each chromosome's effects together"

    def __init__(self, term: DeviationState, effects: Free, centres: Free) -> None:
        super().__init__(term.chain, [], [effects, centres])
        self._term = term
        self._grams = ByWeights(self.chain, self._weigh_sums)

    def _weigh_sums(self) -> list[Floats]:
        term = self._term
        weighted = term.sums * term.weights
        return [
            np.einsum("ai,bi->ab", weighted[:, members], term.sums[:, members])
            for members in term.layout.members
        ]

    def update(self, point: Point) -> Point:
        term = self._term
        noise = self.chain.noise.get(point)
        old = term.centres(point)
        precision = term.centre_precision(point)
        products = term.sums * term.residual_sums(point)
        changes = np.empty(old.shape)
        for f, (gram, members) in enumerate(zip(self._grams(), term.layout.members, strict=True)):
            rhs = products[:, members].sum(axis=1) / noise - precision @ old[:, f]
            normals = self.rng.standard_normal(len(rhs))
            changes[:, f] = small_matrices.draw_normal(gram / noise + precision, rhs, normals)
        values = term.values(point) + term.centre_values(changes)
        point = term.put(point, term.effects(point) + term.by_marker(changes), values)
        return put_like(term.slots.centres, point, (old + changes).T)


class ChromosomeRescale(Update):
    """Applies `Rescale` to the deviations of each chromosome in turn."""

    description = "rescale the deviations with their variances"

    def __init__(self, term: DeviationState, effects: Free, variances: Free, prior: Prior) -> None:
        super().__init__(term.chain, [], [effects, variances])
        self._term = term
        self._prior = prior

    def update(self, point: Point) -> Point:
        term = self._term
        noise = self.chain.noise.get(point)
        variances = self._term.variances(point)
        centres = term.centres(point)
        sums = term.residual_sums(point)
        deviation_values = term.values(point) - term.centre_values(centres)
        factors = np.empty((len(deviation_values), 1))
        for c, (genetic, weighted) in enumerate(
            zip(deviation_values, deviation_values * term.weights, strict=True)
        ):
            prior = functools.partial(log_scaling_ratio, self._prior.log_density, variances[c])
            factors[c] = factor = draw_factor(
                inner(genetic, weighted), inner(genetic, sums), noise, prior, self.rng
            )
            sums = sums - (factor - 1.0) * weighted
        effects = term.by_marker(centres) + term.by_marker(factors) * term.deviations(point)
        values = term.values(point) + (factors - 1.0) * deviation_values
        point = term.put(point, effects, values, np.abs(factors).max())
        return put_like(term.slots.variances, point, variances * factors[:, 0] ** 2)


class Recolour(StridingUpdate):
    """Changes the correlation, and rebuilds the deviations from the same standard normals.

    If the variances are ours too, they all change by the one factor that keeps the size of the
    genetic values. That is a shear of their logarithms, so it has no Jacobian.
    """

    description = "move the correlation with the deviations"

    def __init__(
        self, term: DeviationState, moves: list[Free], prior: Prior, variance_prior: Prior | None
    ) -> None:
        super().__init__(term.chain, [], moves)
        self._term = term
        self._prior = prior
        self._variance_prior = variance_prior
        self.n_lines = term.chromosomes.n_parameters

    def update(self, point: Point) -> Point:
        term = self._term
        old = self._term.correlation(point)
        if not self.may_stride():
            return point
        new, log_ratio = move_correlation(term, self._prior, old, self.line, self.distance())
        standard = term.whiten(point, term.deviations(point))
        deviations = colour(term.recursion(new), standard)
        centres = term.centres(point)
        values = term.layout.values(deviations)
        shared = term.centre_values(centres)
        before = (term.values(point) - shared).sum(axis=0)
        after = values.sum(axis=0)
        factor = 1.0
        variances = term.variances(point)
        if self._variance_prior is not None and after.any():
            factor = inner(before, before) / inner(after, after)
            density = self._variance_prior.log_density
            log_ratio += sum(log_scaling_ratio(density, v, factor) for v in variances.tolist())
        change = math.sqrt(factor) * after - before
        fit = inner(change, term.residual_sums(point) - 0.5 * term.weights * change)
        if not self.accept(log_ratio + fit / self.chain.noise.get(point)):
            return point
        effects = term.by_marker(centres) + math.sqrt(factor) * deviations
        point = term.put(point, effects, shared + math.sqrt(factor) * values, 0.0)
        if self._variance_prior is not None:
            point = put_like(term.slots.variances, point, variances * factor)
        return put_like(term.slots.correlation, point, new)


class DeviationShift(Shift):
    """The directions in which the deviations imitate some anchors, under a typical correlation."""

    def __init__(
        self, term: DeviationState, effects: Free, typical: Recursion, ratio: float, anchors: Floats
    ) -> None:
        self._term = term
        self.slot = effects
        layout = term.layout
        shape = len(term.chromosomes.order), len(layout.designs)

        def forward(standard: Floats) -> Floats:
            values = layout.values(colour(typical, standard.reshape(shape)))
            return layout.incidence.spread(values.sum(axis=0))

        def backward(records: Floats) -> Floats:
            sums = layout.transposed(layout.incidence.gather(records))
            return colour_transposed(typical, sums).ravel()

        rows = imitations(forward, backward, anchors, term.chain, ratio)
        directions = [colour(typical, row.reshape(shape)) for row in rows]
        self._directions = np.reshape(directions, (len(rows), *shape)).transpose(1, 2, 0).copy()
        self._values = np.reshape(
            list(map(layout.values, directions)), (len(rows), *term.sums.shape)
        )
        self.levels = layout.incidence.matrix()
        self.values = self._values.sum(axis=1).T

    def prior(self, point: Point) -> tuple[Floats, Floats]:
        term = self._term
        both = np.concatenate([self._directions, term.deviations(point)[..., None]], axis=2)
        standard = term.whiten(point, both.reshape(len(both), -1))
        standard /= term.by_marker(np.sqrt(term.variances(point)))[:, None]
        if (by_family := term.slots.by_family.get(point)) is not None:
            standard = standard.reshape(both.shape) / np.sqrt(by_family)[:, None]
        standard = standard.reshape(-1, both.shape[2])
        products = small_matrices.cross(standard, standard)
        return products[:-1, :-1], -products[:-1, -1]

    def put(self, point: Point, amounts: Floats) -> Point:
        term = self._term
        steps = amounts[:, 0]
        values = term.values(point) + np.einsum("m,mci->ci", steps, self._values)
        effects = term.effects(point) + np.einsum("jfm,m->jf", self._directions, steps)
        return term.put(point, effects, values)
