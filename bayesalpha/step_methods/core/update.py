"""The contract that all of our step methods keep."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pymc.step_methods.compound import BlockedStep, StepMethodState

from bayesalpha.pymc_internals.versions import ChainStart
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free, Point


class Update(ChainStart, BlockedStep):
    """A transition that leaves the model's posterior invariant.

    Parameters
    ----------
    chain : ChainState
    draws : sequence of Free
        The variables that need no other sampler.
    moves : sequence of Free
        Variables that it also changes, to mix faster.
    """

    _state_class = StepMethodState
    description = ""
    adapts: tuple[str, ...] = ()  # The attributes that a chain changes, for its checkpoint.
    sweeps_per_draw = 1  # How much thinning a chain with this step needs by default.

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Skip PyMC's constructor, which wants a model on the stack."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __init__(
        self, chain: ChainState, draws: Sequence[Free], moves: Sequence[Free] = ()
    ) -> None:
        self.chain = chain
        self.name = type(self).__name__
        self.draws = [slot.name for slot in draws]
        self.moves = [slot.name for slot in moves]
        self.vars = [slot.value_var for slot in (*draws, *moves)]
        self.var_names = [value.name for value in self.vars]
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self.rng = np.random.default_rng()
        self.tune = True

    def start_chain(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.tune = True
        self.chain.forget()

    @abstractmethod
    def update(self, point: Point) -> Point:
        """Return the next point, and leave `point` and its arrays as they are."""

    def repeat(self, point: Point, count: int) -> Point:
        """Return the point after `count` updates in a row."""
        for _ in range(count):
            point = self.update(point)
        return point

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        return self.update(point), [{}]
