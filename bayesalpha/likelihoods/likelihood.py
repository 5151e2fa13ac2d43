"""The likelihood of the records, as an object that users can write."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor import TensorVariable

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import ByTrait, Floats
from bayesalpha.likelihoods.sampler import LikelihoodSampler
from bayesalpha.likelihoods.user_likelihood import UserLikelihood
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.sampler import Start


class Likelihood(ABC):
    """How y depends on the linear predictor. Write a subclass, and pass it as `likelihood=`.

    Only `declare` is needed, and PyMC's general steps then sample the whole model. `log_density`
    adds cross-validation, and a `response` adds our Gibbs updates. It is for one trait. Each model
    works on its own copy of the object, so `declare` can keep in `self` what other methods need.

    Attributes
    ----------
    response : str, optional
        The name of a `pm.Normal` whose mean is the predictor, such as a liability. Its variance
        must be the residual variance divided by the weights. No other variable may depend on the
        predictor.
    latent_weights : str, optional
        The name of a variable with a positive value for each record, such as the gamma variables
        of Student's t. The variance of the `response` must be divided by it too.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np, pymc as pm
    >>> class Poisson(ba.likelihoods.Likelihood):
    ...     def declare(self, records, predictor):
    ...         pm.Poisson("y", pm.math.exp(predictor), observed=records.values, dims="record")
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> counts = np.random.default_rng(1).poisson(np.exp(data.genetic_values))
    >>> model = ba.ridge(data.genotypes, counts, likelihood=Poisson())
    """

    response: str | None = None
    latent_weights: str | None = None

    @abstractmethod
    def declare(self, records: Records, predictor: TensorVariable) -> TensorVariable | float | None:
        """Add the observed variable "y" to the current PyMC model, with any parameters.

        Return the residual variance on the scale of the predictor, if there is one. The posterior
        then has a `heritability`.

        Parameters
        ----------
        records : object
            Those that are fitted: `records.values`, `records.ids` and `records.weights`.
        predictor : tensor
            The intercept plus the terms, for each record. Its dimension is "record".
        """

    def scale(self, y: Floats) -> tuple[ByTrait, ByTrait]:
        """Return a rough mean and variance of the records, on the scale of the predictor.

        The default priors are made from these. The default is 0 and 1.

        Parameters
        ----------
        y : array
        """
        return 0.0, 1.0

    def weights(self, given: Floats | None) -> Floats | None:
        """Return the weights of the records, which `declare` must use. None stands for ones.

        The default takes the `given` ones if there is a `response`, and otherwise refuses them.

        Parameters
        ----------
        given : array or None
            What the user passed as `weights=`, for each record.
        """
        if given is not None and self.response is None:
            raise TypeError(f"weights is given, but the likelihood {self._title} has no weights.")
        return given

    def log_density(self, records: Records, predictor: Floats, values: Parameters) -> Floats | None:
        """Return the log density of each of some new records, in one draw.

        Any latent variable of those records must be integrated out. The default is None, and
        `cross_validate` then refuses the likelihood.

        Parameters
        ----------
        records : object
            As in `declare`.
        predictor : array
        values : mapping
            The draw of the model's variables, by name.
        """
        return None

    def updates(self, state: Any) -> Sequence[Update | None]:
        """Return the updates of the likelihood's variables. They need a `response`.

        Parameters
        ----------
        state : object
            `state.gibbs("liability", draw)` is the update that sets a variable to
            `draw(values, rng)`, a draw from its full conditional. `values` has the model's
            variables by name, and the "predictor".
        """
        return []

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        """Return starting values of some variables, for one chain.

        Parameters
        ----------
        heritability : float
            From 0.1 to 0.9. Each chain has another, so that the chains start apart.
        rng : Generator
        """
        return {}

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Likelihood, method)

    def _typical(self, records: Records) -> Records:
        """Return the records from which to judge how much the fixed effects explain."""
        return records

    def _sampler(self, context: Context, residual_variance: PriorLike) -> LikelihoodSampler:
        """Return the likelihood in one model, given the keyword for the residual variance."""
        if residual_variance is not None:
            raise TypeError(
                f"residual_variance is given, but the likelihood {self._title} declares its own "
                "parameters."
            )
        return UserLikelihood(self, context)
