"""What the rest of the package asks of a likelihood, once it is in a model."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.kernels.jit import Floats, Mask
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.step_methods.alphabet.fused import fuse
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.response import LatentResponse
from bayesalpha.step_methods.likelihoods.thresholds import Thresholds
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.sampler import RecordSampler

Predictor = Callable[[Parameters], Floats]  # From one draw, as records by traits.


class HeldOut(NamedTuple):
    """Some records that a fit has not seen, and what it predicts for them.

    `predictor` is records by draws by traits. `unseen` is the variance, by record and trait, that
    effects new to the fit would add to it. Only the `hidden` traits were kept from the fit.
    """

    records: Records
    predictor: Floats
    unseen: Floats
    hidden: list[int]


class Response(NamedTuple):
    """What is normal about the predictor in one draw, as records by traits, and its covariance.

    `weights` replace those of the records. The records may give only `bounds` on the values. Under
    Student's t, `tails` has the degrees of freedom and each record's squared scale.
    """

    values: Floats
    noise: Floats
    weights: Floats | None = None
    bounds: tuple[Floats, Floats] | None = None
    tails: tuple[float, Floats] | None = None


def one_draw(draws: Mapping[str, Floats], number: int) -> dict[str, Any]:
    """Return each variable's value in one draw. A known variable has a single draw."""
    return {name: values[number % len(values)] for name, values in draws.items()}


class LikelihoodSampler(RecordSampler):
    """A likelihood in one regression."""

    context: Context
    title: str
    latent_weights: str | None = None  # The variable that multiplies the weights, if any does.
    is_normal: bool  # Whether y itself is normal about the predictor. BLUP needs that.
    has_heavy_tails = False
    noise: Known | Prior | None = (
        None  # The prior of the residual variance, if our updates know it.
    )
    noise_name = "residual_variance"

    @abstractmethod
    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable | None:
        """Add y to the current model, and return the residual variance if there is one."""

    @property
    def description(self) -> dict[str, Any]:
        """What a fit keeps of it, as JSON."""
        return {}

    @property
    def on_one_scale(self) -> Mask:
        """Whether each trait's records are measurements on the scale of the predictor."""
        return np.zeros(len(self.context.records.titles), bool)

    def check_density(self) -> None:
        """Refuse a likelihood that cannot give `held_out_scores`."""

    @abstractmethod
    def held_out_scores(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the `elpd` of each hidden cell, and any other scores, as records by traits."""

    def combine(self, updates: list[Update]) -> list[Update]:
        """Put the updates that make the response before those that read it."""
        leading = [step for step in updates if isinstance(step, Thresholds | LatentResponse)]
        closing = [step for step in updates if step.is_once_per_draw]
        others = [step for step in updates if step not in (*leading, *closing)]
        if first := [step for step in others if step.reads_y]:
            for step in leading:  # These updates do not wait for the working response to mix.
                step.sweeps_per_draw = 1
            return [*first, *leading, *(step for step in others if step not in first), *closing]
        return (fuse(leading, others) if self.context.tuned else [*leading, *others]) + closing

    def sketches(self) -> dict[str, float]:
        return {"weights": sketch(self.context.records.all_weights)}
