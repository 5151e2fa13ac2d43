"""Where draws are kept."""

from typing import Any

import pymc as pm
import pytensor
from pymc.backends.ndarray import NDArray

from bayesalpha.distributions.priors import INTERPRETED


class KeptDraws(NDArray):
    """An in-memory trace that stores neither tuning draws nor transformed copies of variables.

    The rows of the tuning draws are allocated but never touched, so they take no memory.
    """

    @classmethod
    def of(cls, model: pm.Model, start: dict[str, Any]) -> "KeptDraws":
        """Return an empty trace. Its graph is a few vector operations, not worth compiling."""
        variables = model.replace_rvs_by_values(model.unobserved_RVs)
        function = pytensor.function(
            model.value_vars, variables, mode=INTERPRETED, on_unused_input="ignore"
        )
        function.trust_input = True
        return cls(model=model, vars=variables, fn=function, test_point=start)

    def setup(self, draws: int, chain: int, sampler_vars: Any = None) -> None:
        self.samples: dict[str, Any] = {}  # PyMC gives each chain a shallow copy.
        super().setup(draws, chain, sampler_vars)

    def record(self, point: dict[str, Any], sampler_stats: Any = None, *, in_warmup: bool) -> None:
        if in_warmup:
            self.draw_idx += 1
        else:
            super().record(point, sampler_stats, in_warmup=False)
