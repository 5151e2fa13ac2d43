"""Binary and ordinal records: the intervals in which a normal liability falls (Wright 1934)."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.records import Records
from bayesalpha.distributions.bounded import Scores
from bayesalpha.distributions.priors import Known, PriorLike, declare
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.kernels.likelihoods.intervals import draw_liabilities
from bayesalpha.likelihoods.latent import WithLatent
from bayesalpha.likelihoods.sampler import Predictor, Response
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.response import Drawn, LatentResponse
from bayesalpha.step_methods.likelihoods.thresholds import Thresholds
from bayesalpha.terms.core.covariance import Parameters


class Threshold(WithLatent):
    """The likelihood of one scored trait. The residual variance of its liability is one."""

    def __init__(self, records: Records, choices: Sequence[Any]) -> None:
        super().__init__(records, choices)
        self.title = "binary" if len(records.categories[0]) == 2 else "ordinal"

    def _noise_prior(self, given: PriorLike, mean: ByTrait) -> Known:
        if given is not None:
            raise TypeError(
                "residual_variance is given, but that of a binary or ordinal trait is always 1."
            )
        return Known(1.0)

    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable:
        thresholds = self.scored[0].declare()
        sds = records.all_weights**-0.5
        Scores("y", predictor, sds, thresholds, observed=records.values.astype(int), dims="record")
        return declare(self.noise_name, self.noise)

    @property
    def variables(self) -> list[str]:
        return [*super().variables, *self._of_thresholds]

    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        chain = super().chain_state(model, owned, covariances)
        chain.stand_in(Drawn(np.zeros(len(self._records))))
        return chain

    def updates(self, state: ChainState) -> list[Update]:
        cuts = self.scored[0].cuts(state)
        thresholds = Thresholds(state, cuts)
        response = LatentResponse(state, cuts=cuts)
        return [thresholds, response] if thresholds.vars else [response]

    def response_in(
        self, y: Floats, values: Parameters, predictor: Predictor, rng: np.random.Generator
    ) -> Response:
        weights = self.context.records.all_weights
        bounds = self.bounds(y, values)
        liabilities = draw_liabilities(predictor(values), weights[:, None] ** -0.5, *bounds, rng)
        return Response(liabilities, np.ones((1, 1)), bounds=bounds)
