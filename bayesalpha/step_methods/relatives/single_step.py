"""The updates that let the markers' own sweeps serve a single-step model.

`PseudoRecords` gives each genotyped individual one record that stands for those of all its
relatives, with the imputation residuals integrated out. The updates of the markers read those
records. `ImputationResiduals` must follow them, before any other update reads the residuals.
"""

from collections.abc import Sequence

import numpy as np

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics import small_matrices, sparse_factor
from bayesalpha.kernels.relatives import pseudo_records
from bayesalpha.kernels.relatives.imputation import Imputation
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.effect_state import EffectState
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.response import Drawn
from bayesalpha.step_methods.relatives.state import Equations, ImputedPart, Working, as_table


class Genotyped:
    """The regression of the genotyped individuals' pseudo-records, whose state is the `chain`.

    Their weights are fixed, so that the sweeps keep their sums of squares. They are chosen for a
    guess of the `ratio` of the imputation variance to the residual one.
    """

    part: ImputedPart
    residuals: Free | None = None
    drawn: tuple[small_matrices.Canonical, list[Working], Floats]  # With the imputed values then.

    def __init__(self, equations: Equations, imputation: Imputation, ratio: float) -> None:
        self.equations = equations
        self._imputation = imputation
        self._multiples: dict[int, float] = {}
        factor = equations.factor(equations.rung_above(ratio))
        self.weights = pseudo_records.rough_weights(self.relatives(factor))
        self.response = Drawn(np.zeros(len(self.weights)))
        self.noise = Drawn()
        self.chain = equations.chain.inner(self.response, self.noise, self.weights)

    def relatives(self, factor: sparse_factor.Factor) -> pseudo_records.Relatives:
        """Return what the kernels need, at the rung of this factor."""
        return pseudo_records.Relatives(self._imputation, factor, self.equations.weights)

    def multiple(self, working: Working) -> float:
        """Return how many times the weights must be taken, at a rung."""
        if working.rung not in self._multiples:
            relatives = self.relatives(working.factor)
            self._multiples[working.rung] = pseudo_records.multiple_needed(relatives, self.weights)
        return self._multiples[working.rung]


class PseudoRecords(Update):
    """Draws the pseudo-records: see `kernels.relatives.pseudo_records`."""

    description = "a record for each genotyped individual, from those of its relatives"

    def __init__(self, genotyped: Genotyped, is_once_per_draw: bool = False) -> None:
        super().__init__(genotyped.equations.chain, [])
        self._genotyped = genotyped
        self.is_once_per_draw = is_once_per_draw

    def _one_trait(self, working: Working) -> tuple[Floats, float]:
        """Return the residuals of the pseudo-records, and their variance at a weight of one."""
        genotyped = self._genotyped
        relatives = genotyped.relatives(working.factor)
        multiple = genotyped.multiple(working)
        diagonal = multiple * genotyped.weights
        normals = self.rng.standard_normal(len(diagonal))
        noise = pseudo_records.further_noise(relatives, diagonal, pseudo_records.ROOT, normals)
        pull = pseudo_records.pull_on_genotyped(relatives, working.sums)
        sums = pull + np.sqrt(working.multiple) * noise
        return sums / (working.multiple * diagonal), 1.0 / (working.multiple * multiple)

    def update(self, point: Point) -> Point:
        genotyped = self._genotyped
        equations = genotyped.equations
        first = equations.first
        if self.is_once_per_draw:
            point = self.chain.with_response(point, self.rng)
        basis, traits = equations.working(point, self.rng)
        values = genotyped.part.of_individuals(point)
        if genotyped.residuals is not None:
            old = basis.split(as_table(genotyped.residuals.get(point)))
            for working, residuals in zip(traits, old, strict=True):
                working.sums[first:] += working.multiple * equations.weights[first:] * residuals
        gaps, variances = zip(*map(self._one_trait, traits), strict=True)
        own = values[:first]
        genotyped.response.set(own + basis.join(list(gaps)).reshape(own.shape))
        covariance = basis.back * variances @ basis.back.T
        is_single = values.ndim == 1
        genotyped.noise.set(covariance.item() if is_single else small_matrices.cholesky(covariance))
        genotyped.drawn = basis, traits, values
        return point


class _BlockDraw(Update):
    def _put_draw(
        self,
        point: Point,
        slot: Free,
        equations: Equations,
        records: tuple[small_matrices.Canonical, Sequence[Working]],
        left_in: Floats,
    ) -> Point:
        """Draw all the values at once, given the working residuals plus what is `left_in` them."""
        basis, traits = records
        first = equations.first
        drawn = []
        for working, added in zip(traits, basis.split(as_table(left_in)), strict=True):
            sums = working.sums[first:] + working.multiple * equations.weights[first:] * added
            normals = self.rng.standard_normal(len(sums))
            drawn.append(sparse_factor.draw(working.factor, sums, working.variance, normals))
        return slot.put(point, basis.join(drawn).reshape(left_in.shape))


class ImputationResiduals(_BlockDraw):
    """Draws them given the markers, from the same working records as `PseudoRecords` had."""

    description = "blocked Gibbs, with a sparse Cholesky factor"

    def __init__(self, genotyped: Genotyped, slot: Free, is_once_per_draw: bool = False) -> None:
        super().__init__(genotyped.equations.chain, [slot])
        self._genotyped = genotyped
        self._slot = slot
        self.is_once_per_draw = is_once_per_draw

    def update(self, point: Point) -> Point:
        genotyped = self._genotyped
        equations = genotyped.equations
        basis, traits, before = genotyped.drawn
        fall = (before - genotyped.part.of_individuals(point))[equations.first :]
        return self._put_draw(point, self._slot, equations, (basis, traits), fall)


class PolygenicValues(_BlockDraw):
    """Draws values on a whole pedigree, given everything else."""

    description = ImputationResiduals.description

    def __init__(self, equations: Equations, slot: Free) -> None:
        super().__init__(equations.chain, [slot])
        self._equations = equations
        self._slot = slot

    def update(self, point: Point) -> Point:
        records = self._equations.working(point, self.rng)
        return self._put_draw(point, self._slot, self._equations, records, self._slot.get(point))


class Followers:
    """Normal values whose variances are tied to the parameters of another prior."""

    def __init__(self, states: Sequence[EffectState]) -> None:
        self._states = states
        self._squares: dict[int, tuple[Floats, Floats]] = {}

    def log_density(self, point: Point) -> float:
        """Return the log of their prior density, up to a constant."""
        total = 0.0
        for k, state in enumerate(self._states):
            values = state.slots.slab.get(point)
            if k not in self._squares or self._squares[k][0] is not values:
                standard = np.ascontiguousarray(as_table(state.independent(point)))
                self._squares[k] = values, small_matrices.cross(standard, standard)
            precision = state.chain.precision(state.slots.variance.get(point))
            total += state.count * small_matrices.log_det(precision)
            total -= (precision * self._squares[k][1]).sum()
        return 0.5 * total


class Tied(Update):
    """Takes an update of a prior's parameters as a proposal, which the `followers` may refuse."""

    def __init__(self, proposal: Update, followers: Followers) -> None:
        assert proposal.is_of_prior
        chain = proposal.chain
        super().__init__(chain, *([*map(chain.free, x)] for x in (proposal.draws, proposal.moves)))
        self._proposal = proposal
        self._followers = followers
        self.description = f"{proposal.description}, as a proposal"
        self.sweeps_per_draw = proposal.sweeps_per_draw
        self.is_once_per_draw = proposal.is_once_per_draw

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._proposal.start_chain(rng)

    def update(self, point: Point) -> Point:
        before = self._followers.log_density(point)
        proposed = self._proposal.update(point)
        log_ratio = self._followers.log_density(proposed) - before
        return proposed if -self.rng.standard_exponential() < log_ratio else point
