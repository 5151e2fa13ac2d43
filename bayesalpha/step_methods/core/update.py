"""The contract that all of our updates keep."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from bayesalpha.pymc_internals.steps import Point, Stats, StepMethod
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free


class Update(StepMethod):
    """A transition that leaves the model's posterior invariant.

    Parameters
    ----------
    chain : ChainState
    draws : sequence of Free
        The variables that need no other sampler.
    moves : sequence of Free
        Variables that it also changes, to mix faster.
    """

    description = ""
    adapts: tuple[str, ...] = ()  # The attributes that a chain changes, for its checkpoint.
    sweeps_per_draw = 1  # How much thinning a chain with this step needs by default.
    is_once_per_draw = False  # Whether it runs after the last round alone, and not in each.
    reads_y = False  # Whether it passes over the working response, and so must come before it.
    is_of_prior = (
        False  # Whether it reads no record and is reversible, so that it can be a proposal.
    )

    def __init__(
        self, chain: ChainState, draws: Sequence[Free], moves: Sequence[Free] = ()
    ) -> None:
        super().__init__([slot.value_var for slot in (*draws, *moves)])
        self.chain = chain
        self.draws = [slot.name for slot in draws]
        self.moves = [slot.name for slot in moves]

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self.chain.forget()

    @abstractmethod
    def update(self, point: Point) -> Point:
        """Return the next point, and leave `point` and its arrays as they are."""

    def repeat(self, point: Point, count: int) -> Point:
        """Return the point after `count` updates in a row."""
        for _ in range(count):
            self.chain.follow_weights(point)
            point = self.update(point)
        return point

    def step(self, point: Point) -> tuple[Point, Stats]:
        return self.repeat(point, 1), [{}]
