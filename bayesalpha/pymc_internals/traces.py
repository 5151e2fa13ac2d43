"""A trace that stores nothing, so that we can keep the draws within a budget of memory."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.backends.base import MultiTrace
from pymc.backends.ndarray import NDArray

from bayesalpha.pymc_internals.steps import Point, Stats
from bayesalpha.pymc_internals.versions import Fit

OnDraw = Callable[[int, int, Point, Stats], None]  # Takes the chain and its number of draws so far.


def _placeholder(model: pm.Model) -> dict[str, Any]:
    """Return the arguments of a trace of one constant. PyMC needs a trace to have a variable."""
    return {
        "model": model,
        "vars": [pt.dscalar("placeholder")],
        "fn": lambda: [0.0],
        "var_shapes": {"placeholder": ()},
        "var_dtypes": {"placeholder": np.dtype(float)},
    }


class EmptyTrace(NDArray):
    """Hands each draw to a function, those of tuning included."""

    _on_draw: OnDraw

    @classmethod
    def of(cls, model: pm.Model, on_draw: OnDraw) -> Self:
        """Return the trace, for `pm.sample(trace=...)`."""
        trace = cls(**_placeholder(model))
        trace._on_draw = on_draw
        return trace

    def setup(self, draws: int, chain: int, sampler_vars: Any = None) -> None:
        self.samples: dict[str, Any] = {}  # PyMC gives each chain a shallow copy.
        super().setup(draws, chain, sampler_vars)
        self.samples["placeholder"][:] = 0.0

    def record(self, point: Point, sampler_stats: Stats, *, in_warmup: bool) -> None:
        self.draw_idx += 1
        self._on_draw(self.chain, self.draw_idx, point, sampler_stats)


def fit_without_draws(
    model: pm.Model, stats: Sequence[Mapping[str, np.ndarray]], chains: list[int], length: int
) -> Fit:
    """Return what PyMC makes of the data, and of each step's statistics by chain and draw."""
    types = [{key: array.dtype for key, array in step.items()} for step in stats]
    traces = []
    for chain in chains:
        trace = NDArray(**_placeholder(model))
        trace.setup(length, chain, types)
        for draw in range(length):
            values = [{key: array[chain, draw] for key, array in step.items()} for step in stats]
            trace.record({}, values, in_warmup=False)
        traces.append(trace)
    return pm.to_inference_data(MultiTrace(traces), model=model)
