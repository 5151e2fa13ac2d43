"""The paper's own updates."""

import math

import numpy as np

from bayesalpha.distributions.priors import ChiSquaredPrior, Prior
from bayesalpha.distributions.trait_priors import WishartPrior
from bayesalpha.kernels import conjugate
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.hierarchy.segment_sweep import (
    Segments,
    precision_band,
    segment_grams,
    sweep_segments,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.numerics.sparse_cholesky import whiten
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ByWeights
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.hierarchy.state import DeviationState, put_like

_SEGMENT = 32  # Longer segments mix better, and cost its square for each marker.
_SWEEPS_PER_DRAW = 5


class DeviationSweep(Update):
    """Draws each family's marker effects from (56), in segments of neighbours."""

    description = "Gibbs (normal), in blocks of markers"
    sweeps_per_draw = _SWEEPS_PER_DRAW

    def __init__(self, term: DeviationState, effects: Free) -> None:
        super().__init__(term.chain, [effects])
        self._term = term
        self._families = ByWeights(self.chain, self._weigh_families)
        self._families()  # Here, and not in each worker.

    def _weigh_families(self) -> list[tuple[Design, Floats, Segments, Floats]]:
        term = self._term
        chromosomes = term.chromosomes
        layout = term.layout
        segments = Segments.of(chromosomes.starts, max(_SEGMENT, chromosomes.reach + 1))
        weights = [term.weights[members] for members in layout.members]
        return [
            (design, family_weights, segments, segment_grams(design, family_weights, segments))
            for design, family_weights in zip(layout.designs, weights, strict=True)
        ]

    def update(self, point: Point) -> Point:
        term = self._term
        noise = self.chain.noise.get(point)
        coefficients = term.recursion(term.correlation(point)).coefficients
        band = precision_band(
            coefficients, term.chromosomes.places, term.by_marker(term.variances(point))
        )
        by_family = term.slots.by_family.get(point)
        sums = term.residual_sums(point)
        old = np.ascontiguousarray(term.deviations(point).T)
        normals = self.rng.standard_normal(old.shape)
        values = term.values(point).copy()
        new = np.empty(old.shape[::-1])
        for f, (family, members) in enumerate(
            zip(self._families(), term.layout.members, strict=True)
        ):
            new[:, f], change = sweep_segments(
                *family,
                band if by_family is None else band / by_family[f],
                old[f],
                sums[members],
                noise,
                normals[f],
            )
            values[:, members] += change
        return term.put(point, new + term.by_marker(term.centres(point)), values)


class ChromosomeEffects(Update):
    """Draws each family's chromosome effects given its marker effects (58)."""

    description = "Gibbs (normal)"

    def __init__(self, term: DeviationState, centres: Free) -> None:
        super().__init__(term.chain, [centres])
        self._term = term
        self._ones = np.ones((len(term.chromosomes.order), 1))

    def update(self, point: Point) -> Point:
        term = self._term
        variances = self._term.variances(point)[:, None]
        ones = term.whiten(point, self._ones)
        effects = term.whiten(point, term.effects(point))
        lhs = np.diagflat(term.chromosomes.totals(ones**2) / variances) + term.centre_precision(
            point
        )
        sides = np.ascontiguousarray((term.chromosomes.totals(ones * effects) / variances).T)
        draws = [
            small_matrices.draw_normal(lhs, rhs, self.rng.standard_normal(len(rhs)))
            for rhs in sides
        ]
        return put_like(term.slots.centres, point, np.array(draws))


class DeviationVariances(Update):
    """Draws each chromosome's variance (65), with F l_j + nu degrees of freedom."""

    def __init__(self, term: DeviationState, variances: Free, prior: ChiSquaredPrior) -> None:
        super().__init__(term.chain, [variances])
        self._term = term
        self._prior = prior
        each = "" if variances.is_scalar else " for each chromosome"
        self.description = f"Gibbs (scaled inverse chi-squared){each}"

    def update(self, point: Point) -> Point:
        term = self._term
        prior = self._prior
        standard = term.whiten(point, term.deviations(point))
        squares = term.chromosomes.totals(standard**2).sum(axis=1)
        counts = standard.shape[1] * term.chromosomes.sizes
        new = conjugate.draw_variance(squares, counts, prior.df, prior.scale, self.rng)
        return put_like(term.slots.variances, point, new)


class ChromosomeSpread(Update):
    """Draws K (66), or without families the variance of the chromosome effects."""

    def __init__(
        self, term: DeviationState, spread: Free, prior: ChiSquaredPrior | WishartPrior
    ) -> None:
        super().__init__(term.chain, [spread])
        self._term = term
        self._spread = spread
        self._prior = prior
        kind = "scaled inverse chi-squared" if spread.is_scalar else "inverse Wishart"
        self.description = f"Gibbs ({kind})"

    def update(self, point: Point) -> Point:
        centres = self._term.centres(point)
        prior = self._prior
        rng = self.rng
        if isinstance(prior, ChiSquaredPrior):
            squares = float((centres**2).sum())
            new = conjugate.draw_variance(squares, centres.size, prior.df, prior.scale, rng)
            return self._spread.put(point, new)
        products = np.einsum("af,bf->ab", centres, centres)[None]
        factors = conjugate.draw_covariances(
            products, [centres.shape[1]], prior.df, prior.scale, rng
        )
        return self._spread.put(point, factors[0])


def move_correlation(
    term: DeviationState, prior: Prior, old: Floats, which: int, distance: float
) -> tuple[Floats, float]:
    """Return the parameters after one has moved on Fisher's z or on its logarithm.

    The second value is the log ratio of the priors on that scale, so with the Jacobian.
    """
    chromosomes = term.chromosomes
    new = old.copy()
    new[which] = chromosomes.from_line(chromosomes.to_line(old) + distance)[which]
    jacobian = chromosomes.slopes(new)[which] / chromosomes.slopes(old)[which]
    if not jacobian > 0.0:
        return old, -math.inf
    return new, prior.log_density(new[which]) - prior.log_density(old[which]) + math.log(jacobian)


class Correlation(Update):
    """Updates each parameter of the correlation by Metropolis, given the deviations (62, 63).

    The proposal is a symmetric t, whose scale is adapted during tuning only.
    """

    description = "Metropolis"
    adapts = ("_scale", "_visits")

    def __init__(self, term: DeviationState, correlation: Free, prior: Prior) -> None:
        super().__init__(term.chain, [correlation])
        self._term = term
        self._prior = prior

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        count = len(self._term.chromosomes.order) * len(self._term.layout.designs)
        self._scale = 2.0 / math.sqrt(count)
        self._visits = 0

    def _log_densities(self, point: Point, correlation: Floats) -> Floats:
        """Return that of each chromosome's deviations, up to a constant."""
        term = self._term
        scaled = term.deviations(point) / term.by_marker(np.sqrt(term.variances(point)))[:, None]
        recursion = term.recursion(correlation)
        determinants = scaled.shape[1] * np.log(recursion.coefficients[:, 0])
        squares = (whiten(recursion, scaled) ** 2).sum(axis=1)
        return term.chromosomes.totals(determinants - 0.5 * squares)

    def _adapt(self, accepted: float) -> None:
        if self.tune:
            self._visits += 1
            self._scale *= math.exp((accepted - 0.44) / math.sqrt(self._visits))

    def update(self, point: Point) -> Point:
        term = self._term
        rng = self.rng
        current = self._term.correlation(point)
        level = self._log_densities(point, current).sum()
        for which in range(len(current)):
            distance = self._scale * rng.standard_t(5)
            proposed, log_ratio = move_correlation(term, self._prior, current, which, distance)
            new_level = self._log_densities(point, proposed).sum()
            accepted = -rng.standard_exponential() < log_ratio + new_level - level
            if accepted:
                current = proposed
                level = new_level
                point = put_like(term.slots.correlation, point, current)
            self._adapt(float(accepted))
        return point


class ChromosomeCorrelations(Correlation):
    """The same for each chromosome's own parameter. They are independent, given the deviations."""

    description = "Metropolis for each chromosome"

    def update(self, point: Point) -> Point:
        term = self._term
        current = term.correlation(point)
        sizes = term.chromosomes.sizes
        steps = self._scale * np.sqrt(sizes.sum() / sizes) * self.rng.standard_t(5, len(sizes))
        proposed = current
        log_ratios = np.empty(len(sizes))
        for c, step in enumerate(steps):
            proposed, log_ratios[c] = move_correlation(term, self._prior, proposed, c, step)
        log_ratios += self._log_densities(point, proposed) - self._log_densities(point, current)
        accepted = -self.rng.standard_exponential(len(sizes)) < log_ratios
        self._adapt(accepted.mean())
        return put_like(term.slots.correlation, point, np.where(accepted, proposed, current))
