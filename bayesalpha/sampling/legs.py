"""Running chains a little at a time, on any worker.

A leg starts from a `Position`, and gives the same draws wherever it runs and however long it is. So
a leg that is lost can be run again.
"""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point, Stats, chain_number
from bayesalpha.pymc_internals.traces import EmptyTrace
from bayesalpha.sampling.chains import Chains, Position
from bayesalpha.sampling.step_states import state_of
from bayesalpha.step_methods.schedule import Schedule

_MOST_BYTES = 5e7  # Of the draws that one leg returns.


class Leg(NamedTuple):
    """A chain's way from `position` towards `stop` draws. It ends after about `seconds`."""

    position: Position
    stop: int
    n_tuning: int
    thin: int
    seconds: float


class Draw(NamedTuple):
    """One draw after tuning."""

    point: Point
    stats: Stats
    products: list[Floats]


def walk(chains: Chains, leg: Leg) -> tuple[list[Draw], Position]:
    """Make at least one draw. Return those after tuning, and where the chain then stands."""
    end = time.monotonic() + leg.seconds
    done = leg.position.done
    point = chains.go_to(leg.position, leg.n_tuning, leg.thin)
    size = sum(np.asarray(value).nbytes for value in point.values())
    draws = list[Draw]()
    while True:
        if done == leg.n_tuning:
            chains.stop_tuning()
        point, stats, products = chains.draw(point)
        done += 1
        if done > leg.n_tuning:
            draws.append(Draw({name: np.array(x) for name, x in point.items()}, stats, products))
        if done == leg.stop or time.monotonic() >= end or len(draws) * size > _MOST_BYTES:
            return draws, Position(done, point, state_of(chains))


class _AllStarted(Exception):
    """Ends the call of `pm.sample`."""


class _Starts(Schedule):
    """Notes how PyMC starts and seeds each chain, and makes no draw."""

    def __init__(self, schedule: Schedule, count: int) -> None:
        self.__dict__.update(vars(schedule))
        self._count = count
        self.positions: dict[int, Position] = {}

    def begin(self, rng: np.random.Generator) -> None:
        self._chain = chain_number(rng)

    def step(self, point: Point) -> tuple[Point, Stats]:
        self.positions.setdefault(self._chain, Position(0, point, state_of(self)))
        if len(self.positions) == self._count:
            raise _AllStarted
        return point, self.idle_stats()


@contextlib.contextmanager
def _without_notes_from_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def first_positions(schedule: Schedule, options: dict[str, Any]) -> dict[int, Position]:
    """Return where `pm.sample` would start each chain, given its options."""
    starts = _Starts(schedule, options["chains"])
    trace = EmptyTrace.of(options["model"], lambda *_: None)
    options = options | {"tune": 1, "cores": 1, "progressbar": False}
    with contextlib.suppress(_AllStarted), _without_notes_from_pymc():
        pm.sample(1, step=starts, trace=trace, **options)
    return starts.positions
