"""The update of a scored trait's thresholds, with its liabilities integrated out."""

from typing import NamedTuple, cast

import numpy as np

from bayesalpha.distributions.priors import GammaPrior
from bayesalpha.kernels.jit import Floats, Indices, Mask
from bayesalpha.kernels.likelihoods.stretch import COST_SIZE
from bayesalpha.kernels.likelihoods.thresholds import Priors, Scores, move_thresholds
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import of_trait


class Cuts(NamedTuple):
    """The ends of a trait's categories: minus infinity, the thresholds, and infinity.

    The first threshold is zero. The gaps between them are `shares` of the `last`. The slots in
    `owned` can be drawn, and then the last has this `prior`.
    """

    last: Slot
    shares: Slot
    owned: list[Free]
    prior: GammaPrior | None

    def get(self, point: Point) -> Floats:
        """Return the ends."""
        above_zero = self.last.get(point) * np.cumsum(self.shares.get(point))
        return np.concatenate([[-np.inf, 0.0], above_zero, [np.inf]])

    def put(self, point: Point, cuts: Floats) -> Point:
        """Return the point with these ends."""
        for slot in self.owned:
            value = cuts[-2] if slot is self.last else np.diff(cuts[1:-1]) / cuts[-2]
            point = slot.put(point, value)
        return point


class ThresholdMove:
    """Moves one trait's thresholds, its intercept, and the scale of the terms that offer that."""

    def __init__(self, chain: ChainState, cuts: Cuts, trait: int = 0) -> None:
        self._chain = chain
        self.cuts = cuts
        self._trait = trait
        self.moves = [slot for stretch in chain.stretches for slot in stretch.slots]
        if chain.intercept_prior is not None:
            self.moves.append(cast(Free, chain.intercept))

    def priors(self, point: Point) -> Priors:
        """Return what may move, with its prior at this point."""
        chain = self._chain
        cost = np.zeros(COST_SIZE)
        for stretch in chain.stretches:
            stretch.add_cost(cost, point, self._trait)
        gap = precision = 0.0
        if (prior := chain.intercept_prior) is not None:
            gap = np.ravel(prior.mean - chain.intercept.get(point))[self._trait]
            precision = np.ravel(prior.precision)[self._trait]
        last = self.cuts.prior
        return Priors(
            moves_intercept=prior is not None,
            intercept_gap=float(gap),
            intercept_precision=float(precision),
            stretches=bool(chain.stretches),
            cost=cost,
            moves_gaps=bool(self.cuts.owned),
            shape=last.shape if last else 0.0,
            rate=last.rate if last else 0.0,
        )

    def __call__(
        self,
        point: Point,
        records: Mask | slice,
        liabilities: tuple[Indices, Floats, Floats],
        rng: np.random.Generator,
    ) -> tuple[Point, Floats]:
        """Return the next point, and how much the predictor of these records has grown.

        `liabilities` are their categories, means and sds.
        """
        chain = self._chain
        trait = self._trait
        stretched = np.zeros(len(liabilities[0]))
        for stretch in chain.stretches:
            stretched += of_trait(np.asarray(stretch.part.get(point)), trait)[records]
        cuts = self.cuts.get(point)
        scores = Scores(*liabilities, stretched)
        shift, factor = move_thresholds(scores, self.priors(point), cuts, rng)
        point = self.cuts.put(point, cuts)
        for stretch in chain.stretches if factor != 1.0 else ():
            point = stretch.put(point, factor, trait)
        if shift:
            intercept = np.array(chain.intercept.get(point))
            intercept.reshape(-1)[trait] += shift
            point = cast(Free, chain.intercept).put(point, intercept[()])
        return point, shift + (factor - 1.0) * stretched


class Thresholds(Update):
    """That move, for a model of one trait. `LatentResponse` must follow it."""

    def __init__(self, chain: ChainState, cuts: Cuts) -> None:
        self.move = ThresholdMove(chain, cuts)
        super().__init__(chain, cuts.owned, self.move.moves)
        self._y = chain.slot("y")
        self.description = "Metropolis-Hastings, with the liabilities integrated out"
        self.description += ", and a change of scale" * bool(chain.stretches)

    def update(self, point: Point) -> Point:
        predictor = self.chain.predictor(point)
        sds = 1.0 / self.chain.whiten(np.ones(len(predictor)))
        return self.move(point, slice(None), (self._y.get(point), predictor, sds), self.rng)[0]
