"""The step and the trace that `sample` gives to `pm.sample`.

The step runs in a worker. It sends the trace its cached genetic values, and for a checkpoint its
own state, among its statistics. A chain that resumes idles through the draws that it already has.
"""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.threads import using_threads
from bayesalpha.pymc_internals.steps import Point, Stats, chain_number
from bayesalpha.pymc_internals.traces import EmptyTrace
from bayesalpha.pymc_internals.versions import changed_in_pymc
from bayesalpha.sampling.step_states import restore_state, state_of
from bayesalpha.step_methods.schedule import Schedule

_MESSAGE = "bayesalpha"
_LEAST_BYTES_TO_SHARE = 1 << 24


class Position(NamedTuple):
    """Where a chain stands after `done` draws, those of tuning included."""

    done: int
    point: Point
    state: Any


class Message(NamedTuple):
    """What a step tells the trace of one draw."""

    chain: int
    products: list[Floats]
    state: Any


def _from_files(payload: bytes, paths: list[Path]) -> "Chains":
    chains = Chains.__new__(Chains)
    chains.__dict__.update(
        pickle.loads(payload, buffers=[np.memmap(path, np.uint8, "c") for path in paths])
    )
    return chains


class Chains(Schedule):
    """A schedule whose every draw follows from its `Position` alone, and from no cache.

    `positions` has those of the chains that resume, and is None if no state is wanted.
    """

    def __init__(
        self,
        schedule: Schedule,
        tune: int,
        labels: list[str],
        positions: Mapping[int, Position] | None,
    ) -> None:
        self.__dict__.update(vars(schedule))
        self._n_tuning = tune
        self._labels = labels
        self._positions = positions
        self.shares_files = True  # False if the workers may be on other machines.
        self._pickled: tuple[bytes, list[Path]] | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def begin(self, rng: np.random.Generator) -> None:
        self._chain = chain_number(rng)
        self._done = 0

    def go_to(self, position: Position, n_tuning: int, thin: int) -> Point:
        """Take up a chain that has `n_tuning` draws of tuning, and return its point."""
        self.thin = thin
        if self.chain is not None:
            self.chain.forget()
        restore_state(self, position.state)
        if position.done < n_tuning:
            self.resume_tuning()
        else:
            self.stop_tuning()
        return {name: np.array(value) for name, value in position.point.items()}

    def draw(self, point: Point) -> tuple[Point, Stats, list[Floats]]:
        """Return the next point, its statistics, and the genetic values that `Evaluator` wants."""
        point, stats = super().step(point)
        if self.chain is not None:
            self.chain.refresh()
        with using_threads(self.threads):
            return point, stats, [self.products_by_label[label](point) for label in self._labels]

    def step(self, point: Point) -> tuple[Point, Stats]:
        position = (self._positions or {}).get(self._chain)
        self._done = self._done + 1
        if position and self._done <= position.done:
            return point, self.idle_stats()
        if position and self._done == position.done + 1:
            saved = self.go_to(position, self._n_tuning, self.thin)
            point = {name: saved[name] for name in point}
        point, stats, products = self.draw(point)
        state = None if self._positions is None else state_of(self)
        stats[0] = {**stats[0], _MESSAGE: Message(self._chain, products, state)}
        return point, stats

    def __reduce__(self) -> tuple[Any, ...]:
        """Spawned workers map the large arrays from temporary files, and so share one copy."""
        paths: list[Path] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if not self.shares_files or buffer.raw().nbytes < _LEAST_BYTES_TO_SHARE:
                return True
            self._folder = self._folder or tempfile.TemporaryDirectory(
                prefix="bayesalpha-", ignore_cleanup_errors=True
            )
            with tempfile.NamedTemporaryFile(dir=self._folder.name, delete=False) as file:
                file.write(buffer.raw())
            paths.append(Path(file.name))
            return False

        if self._pickled is None:  # Every worker gets the same files.
            self._pickled = cloudpickle.dumps(vars(self) | {"_folder": None}, 5, is_small), paths
        return _from_files, self._pickled

    def close(self) -> None:
        """Remove the temporary files."""
        if self._folder is not None:
            self._folder.cleanup()


def relay(model: pm.Model, receive: Callable[[int, Point, Stats, Message], None]) -> EmptyTrace:
    """Return a trace that hands each new draw to `receive`, with the number of draws so far."""

    def on_draw(chain: int, done: int, point: Point, stats: Stats) -> None:
        if (message := stats[0].pop(_MESSAGE, None)) is not None:
            if message.chain != chain:
                raise changed_in_pymc("the way in which it seeds its chains")
            receive(done, point, stats, message)

    return EmptyTrace.of(model, on_draw)
