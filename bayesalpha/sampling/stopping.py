"""When a run has enough effective draws, and how much thinning it needs.

The run is judged at fixed lengths, and only by its draws. So a seed gives the same run on any
number of cores, and also after a checkpoint.

The first look decides on the thinning. If the draws are worth too few, they are thrown away, and a
new stage begins from where the chains stand, with more sweeps to a draw. So the warm-up grows with
the time that the chains need to forget their start.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats

R_HAT = 1.01

_FIRST_LOOK = 400  # Draws over all chains.
_LEAST_FIRST_LOOK = 100  # Of each chain.
_GROWTH = 1.2
_MOST_DRAWS_TO_ONE_EFFECTIVE = 10
_SUSPECTS = 4


class Look(NamedTuple):
    """The fewest effective draws and the greatest R-hat, each with the name of what has it."""

    ess: float
    slowest: str
    r_hat: float
    least_mixed: str


def _diagnose(draws: Floats) -> tuple[float, float]:
    """Return the bulk ESS and the R-hat. One chain is compared with itself, in quarters."""
    import arviz as az

    if not np.ptp(draws) > 0.0:
        return math.inf, 1.0
    draws = (draws - draws.mean()) / draws.std()  # ArviZ takes very small values for a constant.
    chains = draws if len(draws) > 1 else draws[0, draws.size % 2 :].reshape(2, -1)
    with np.errstate(all="ignore"):
        ess = np.asarray(az.ess(draws)).item()
        r_hat = np.asarray(az.rhat(chains)).item()
    return ess, 1.0 if math.isnan(r_hat) else r_hat


class Target:
    """So many effective draws of everything that is watched, in `least_draws` or more."""

    def __init__(self, ess: float, chains: int, least_draws: int) -> None:
        self.ess = ess
        self._chains = chains
        self._least_draws = least_draws
        self._suspects: list[str] = []
        self.first_look = max(_LEAST_FIRST_LOOK, -(-_FIRST_LOOK // chains))

    def next_look(self, count: int) -> int:
        """Return the first length, of `count` draws or more, at which the run is judged."""
        length = self.first_look
        while length < count:
            length = math.ceil(_GROWTH * length)
        return length

    def _shortfall(self, ess: float, r_hat: float) -> float:
        """Return about how many times longer the run must be."""
        return max(self.ess / ess, (r_hat - 1.0) / (R_HAT - 1.0))

    def _look_at(self, watched: Mapping[str, Floats], names: list[str]) -> Look:
        found = {name: _diagnose(watched[name]) for name in names} or {"": (math.inf, 1.0)}
        slowest = min(found, key=lambda name: found[name][0])
        least_mixed = max(found, key=lambda name: found[name][1])
        if len(names) == len(watched):
            self._suspects = sorted(names, key=lambda name: -self._shortfall(*found[name]))
        return Look(found[slowest][0], slowest, found[least_mixed][1], least_mixed)

    def look(self, watched: Mapping[str, Floats], count: int) -> Look:
        """Judge some chains-by-draws arrays. It is enough if those that were worst still fail."""
        if count > self.first_look and self._suspects:
            found = self._look_at(watched, self._suspects[:_SUSPECTS])
            if not self.is_met(found, count):
                return found
        return self._look_at(watched, list(watched))

    def is_met(self, look: Look, count: int) -> bool:
        """Say whether the run may stop."""
        return look.ess >= self.ess and look.r_hat <= R_HAT and count >= self._least_draws

    def more_thinning(self, look: Look, count: int) -> int:
        """Return what to multiply the thinning by. More than one begins a new stage."""
        to_one = count * self._chains / look.ess
        if count > self.first_look or to_one <= _MOST_DRAWS_TO_ONE_EFFECTIVE:
            return 1
        return 2 if to_one <= 2 * _MOST_DRAWS_TO_ONE_EFFECTIVE else 4

    def forecast(self, look: Look, count: int) -> int:
        """Return a guess of the length at which the run will stop."""
        # R-hat seldom passes for everything before each half of a chain is worth 100 draws.
        needed = max(self.ess, 200 * max(2, self._chains)) / look.ess
        return self.next_look(max(count + 1, self._least_draws, math.ceil(count * needed)))
