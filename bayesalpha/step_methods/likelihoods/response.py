"""The update that draws the response of one trait, where that is not y itself.

The model's density has no liabilities and no latent weights, so they are not part of the point.
This update draws them anew at the start of each round, and the others then read the response.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesalpha.data.censoring import censored_bounds
from bayesalpha.distributions.priors import ChiSquaredPrior, GammaPrior, Known, Prior
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.likelihoods.dispersion import Dispersion
from bayesalpha.kernels.likelihoods.response import Observations, draw_residuals
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Free, Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.thresholds import Cuts

_SWEEPS_PER_DRAW = 5


class Drawn(Slot):
    """A value that is not in the point, and that an update sets."""

    def set(self, value: Floats | float) -> None:
        """Replace the value."""
        self._value = value


class Unknown(NamedTuple):
    """A parameter of the residuals. It has a conjugate `prior` if we draw it."""

    slot: Slot
    prior: ChiSquaredPrior | GammaPrior | None = None

    @classmethod
    def of(
        cls,
        chain: ChainState,
        name: str,
        prior: Known | Prior | None,
        family: type[ChiSquaredPrior | GammaPrior],
    ) -> "Unknown":
        """Return a variable, with its prior if the chain owns it and that is of this family."""
        is_drawn = chain.owns(name) and isinstance(prior, family)
        return cls(chain.slot(name), prior if is_drawn else None)  # type: ignore[arg-type]

    @property
    def gamma(self) -> tuple[float, float]:
        """The shape and the rate of the prior, or zeros."""
        prior = self.prior
        return (prior.shape, prior.rate) if isinstance(prior, GammaPrior) else (0.0, 0.0)


class Spread(NamedTuple):
    """How the records' residual variances differ: see `kernels.likelihoods.dispersion`."""

    groups: Indices
    weights: Floats
    variances: Unknown = Unknown(Slot(1.0))
    scale: Unknown = Unknown(Slot(0.0))
    prior_df: float = 0.0
    df: Unknown = Unknown(Slot(math.inf))


class LatentResponse(Update):
    """Draws the liabilities of scores or of censored records, and then any `spread`.

    `cuts` are those of a scored trait, and `limits` those of censored records.
    """

    sweeps_per_draw = _SWEEPS_PER_DRAW

    def __init__(
        self,
        chain: ChainState,
        cuts: Cuts | None = None,
        limits: Floats | None = None,
        spread: Spread | None = None,
    ) -> None:
        self._y = chain.slot("y")
        count = len(chain.model.coords["record"])
        self._weights = np.ones(count) if chain.weights is None else chain.weights
        self._is_dispersed = spread is not None
        self._spread = spread = spread or Spread(np.zeros(count, np.int64), self._weights)
        self._cuts = cuts
        self._limits = limits
        unknowns = spread.variances, spread.scale, spread.df
        self._drawn = [(k, u.slot) for k, u in enumerate(unknowns) if u.prior is not None]
        super().__init__(chain, [slot for _, slot in self._drawn if isinstance(slot, Free)])
        chain.draw_response = self._draw
        parts = ["the liabilities"] * (cuts is not None or limits is not None)
        if self._is_dispersed:
            parts.append("the working response" if chain.has_fixed_weights else "the weights")
        self.description = f"Gibbs, with {' and '.join(parts)}"

    def observations(self, point: Point) -> Observations:
        """Return the records and the unknowns, in arrays that a kernel may change."""
        y = self._y.get(point)
        spread = self._spread
        variances, scale, df = (
            np.array(unknown.slot.get(point), float, ndmin=1)
            for unknown in (spread.variances, spread.scale, spread.df)
        )
        dispersion = Dispersion(
            *(spread.groups, spread.weights, self._weights.copy(), variances, scale, df),
            prior_df=float(spread.prior_df),
            scale_prior=spread.scale.gamma,
            df_prior=spread.df.gamma,
            draws_variances=spread.variances.prior is not None,
        )
        lower, upper = censored_bounds(y, self._limits)
        categories = np.empty(0, np.int64) if self._cuts is None else y
        cuts = np.empty(0) if self._cuts is None else self._cuts.get(point)
        return Observations(lower, upper, categories, cuts, self._is_dispersed, dispersion)

    def put(self, point: Point, observations: Observations) -> Point:
        """Return the point with the unknowns that a kernel has drawn."""
        dispersion = observations.dispersion
        values = dispersion.variances, dispersion.scale, dispersion.df
        for k, slot in self._drawn:
            assert isinstance(slot, Free)
            point = slot.put(point, values[k][0] if slot.is_scalar else values[k])
        return point

    def update(self, point: Point) -> Point:
        return self._draw(point, self.rng)

    def _draw(self, point: Point, rng: np.random.Generator) -> Point:
        chain = self.chain
        predictor = chain.predictor(point)
        observations = self.observations(point)
        residuals, noise = draw_residuals(observations, predictor, chain.noise.get(point), rng)
        assert isinstance(chain.response, Drawn)
        chain.response.set(predictor + residuals)
        if isinstance(chain.noise, Drawn):
            chain.noise.set(noise)
        if isinstance(chain.drawn_weights, Drawn):
            chain.drawn_weights.set(observations.dispersion.working_weights)
        return self.put(point, observations)
