"""The thresholds of one scored trait: their prior, their variables and their start."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from bayesalpha.distributions.priors import (
    POSITIVE,
    GammaPrior,
    Known,
    Prior,
    PriorLike,
    as_prior,
    declare,
    supported,
)
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.likelihoods.thresholds import Cuts
from bayesalpha.terms.core.sampler import Start

_SHAPE = 2.0
_LEAST_RANGE = 0.5  # Of the guess of the thresholds, in sds of the liability.


class ScoredTrait:
    """The first threshold is zero, and the gaps between them are shares of the last.

    A prior on each gap would grow with their number, and pull the liability's scale and so the
    heritability. Here only the last threshold says anything of that scale.
    """

    prior: Known | Prior

    def __init__(self, prefix: str, categories: pd.Index, values: Floats, given: PriorLike) -> None:
        self.name = f"{prefix}thresholds"
        self.categories = categories
        self._dim = f"{prefix}threshold"
        self._last = f"{prefix}last_threshold"
        self._shares = f"{prefix}threshold_shares"
        self._given = given
        self._n_gaps = len(categories) - 2
        if given is not None and not self._n_gaps:
            raise TypeError("last_threshold is given, but a trait with two categories has none.")
        counts = np.bincount(values[~np.isnan(values)].astype(int), minlength=len(categories)) + 0.5
        # Where the thresholds would be, if the liability were standard normal.
        self.quantiles = special.ndtri(np.cumsum(counts)[:-1] / counts.sum())

    def set_scale(self, sd: float) -> None:
        """Make the prior, given a guess of the sd of the liability."""
        self._guess = sd * max(np.ptp(self.quantiles), _LEAST_RANGE)
        rate = _SHAPE / self._guess
        self.prior = (
            GammaPrior(pm.Gamma.dist(_SHAPE, rate), _SHAPE, rate)
            if self._given is None
            else as_prior(self._given, "last_threshold", POSITIVE)
        )

    @property
    def variables(self) -> list[str]:
        """Those from which the thresholds are computed."""
        return [self._last, self._shares][: self._n_gaps]

    @property
    def description(self) -> dict[str, Any]:
        """What a fit needs in order to predict the categories."""
        plain = bool | int | float
        labels = [x if isinstance(x, plain) else str(x) for x in self.categories.tolist()]
        return {"thresholds": self.name, "categories": labels}

    def declare(self) -> TensorVariable:
        """Add the thresholds to the current model. Each is named for the categories beside it."""
        labels = list(map(str, self.description["categories"]))
        between = [f"{below}|{above}" for below, above in itertools.pairwise(labels)]
        pm.modelcontext(None).add_coord(self._dim, between)
        if not self._n_gaps:
            return pm.Deterministic(self.name, pt.zeros(1), dims=self._dim)
        last = declare(self._last, self.prior)
        shares = pm.Dirichlet(self._shares, np.ones(self._n_gaps)) if self._n_gaps > 1 else [1.0]
        thresholds = pt.concatenate([[0.0], last * pt.cumsum(shares)])
        return pm.Deterministic(self.name, thresholds, dims=self._dim)

    def cuts(self, chain: ChainState) -> Cuts:
        """Return the thresholds in a chain."""
        last = chain.slot(self._last) if self._n_gaps else Slot(0.0)
        shares = chain.slot(self._shares) if self._n_gaps > 1 else Slot(np.ones(self._n_gaps))
        if not (isinstance(self.prior, GammaPrior) and chain.owns(*self.variables)):
            return Cuts(last, shares, [], None)
        return Cuts(last, shares, [chain.free(name) for name in self.variables], self.prior)

    def cuts_in(self, values: Mapping[str, Floats]) -> Floats:
        """Return the ends of the categories, in one draw or along the last axis of many."""
        thresholds = values[self.name]
        ends = np.full((*thresholds.shape[:-1], 1), np.inf)
        return np.concatenate([-ends, thresholds, ends], axis=-1)

    def start(self, rng: np.random.Generator) -> Start:
        """Return thresholds that suit the shares of the categories."""
        gaps = np.diff(self.quantiles)
        last = supported(self.prior, self._guess * rng.uniform(0.7, 1.3))
        return {self._last: last, self._shares: gaps / gaps.sum()}
