"""The state of a chain inside the fused loop, and the changes that several of its updates make."""

from typing import Any, NamedTuple

import numpy as np

from bayesalpha.kernels.jit import Floats, Indicators, jit
from bayesalpha.kernels.log_priors import log_chi_squared_prior, log_gamma_prior, log_scaling_ratio
from bayesalpha.kernels.normal.level_sums import LevelSums, add_to_levels

# The scalars that change, and then those that do not.
_STATE = "intercept noise scale visits drift"
_PRIORS = "mean precision noise_df noise_scale df shape rate"
SCALARS = np.dtype([(name, float) for name in f"{_STATE} {_PRIORS}".split()])


class Wanted(NamedTuple):
    """Which updates to make. `scaling` lets the joint moves change the variances."""

    intercept: bool
    noise: bool
    variance: bool
    laplace: bool
    horseshoe: bool
    scale: bool
    probs: bool
    scaling: bool
    included_only: bool
    per_locus: bool
    tuning: bool


class Classes(NamedTuple):
    """The classes of the markers: their `probs`, the prior of those, and their variance factors.

    The joint move takes the `strides` in turn. Each is for the log odds of one class.
    """

    probs: Floats
    alphas: Floats
    factors: Floats
    strides: Floats


class LoopState(NamedTuple):
    """The arrays that a chain changes in place, and a record of `SCALARS`.

    The slab of marker j has the variance `variances`[j or 0] * `mixing`[j].
    """

    slab: Floats
    included: Indicators
    variances: Floats
    mixing: Floats
    genetic: Floats
    classes: Classes
    scalars: Any


@jit
def add_genetic(records: LevelSums, state: LoopState, changes: Floats) -> None:
    """Add to the individuals' genetic values. They are the first levels."""
    levels = np.empty(len(changes), np.uint32)
    for i in range(len(changes)):
        levels[i] = i
        state.genetic[i] += changes[i]
    add_to_levels(records, levels, changes)


@jit
def multiply_all(values: Floats, factor: float) -> None:
    """Multiply in place."""
    for k in range(len(values)):
        values[k] *= factor


@jit
def copy_into(values: Floats, into: Floats) -> None:
    """Copy. A slice would take longer to compile."""
    for k in range(len(values)):
        into[k] = values[k]


@jit
def slab_variances(state: LoopState) -> Floats:
    """Return the variance of each marker's slab."""
    variances = state.variances
    mixing = state.mixing
    result = np.empty(len(state.slab))
    for j in range(len(result)):
        result[j] = mixing[j] * (variances[j] if len(variances) > 1 else variances[0])
    return result


@jit
def log_prior_of_scaling(state: LoopState, wanted: Wanted, factor: float) -> float:
    """Return the change in the prior, on multiplying the variances by a factor."""
    s = state.scalars
    if wanted.scale:
        return log_scaling_ratio(log_gamma_prior, s.scale, factor, (s.shape, s.rate))
    return log_scaling_ratio(log_chi_squared_prior, state.variances[0], factor, (s.df, s.scale))


@jit
def scale_variances(state: LoopState, wanted: Wanted, factor: float) -> None:
    """Multiply the variances of the slab, and their scale if that is unknown."""
    multiply_all(state.variances, factor)
    if wanted.scale:
        state.scalars.scale *= factor
