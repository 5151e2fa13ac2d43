"""A residual variance for each group of records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import (
    POSITIVE,
    ChiSquaredPrior,
    GammaPrior,
    Known,
    Prior,
    PriorLike,
    chi_squared_with_mean,
    declare,
    declare_each,
    supported,
)
from bayesalpha.distributions.scaled_inv_chi_squared import ScaledInvChiSquared
from bayesalpha.distributions.trait_priors import one_or_each
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.terms.core.sampler import Start

VARIANCES = "residual_variance"
SCALE = "residual_scale"


class GroupVariances:
    """By default they are scaled inverse chi-squared about one unknown scale, which pools them."""

    prior: Known | Prior
    scale: GammaPrior | None = None

    def __init__(self, records: Records) -> None:
        self.codes, self.labels = records.group_codes()
        self._dim = records.group_dim

    def read_prior(self, given: PriorLike, mean: float, df: float) -> Known | Prior:
        """Return the prior of each variance. A pooled one has its scale at the prior mean."""
        if given is not None:
            self.prior = one_or_each(given, VARIANCES, POSITIVE, self.labels)
            return self.prior
        self.prior = prior = chi_squared_with_mean(mean, df)
        self.scale = GammaPrior(pm.Exponential.dist(1.0 / prior.scale), 1.0, 1.0 / prior.scale)
        return prior

    def guess_sizes(self, variances: Floats) -> None:
        """Guess how each group's variance compares with that of all, given rough ones."""
        variances = self.prior.value if isinstance(self.prior, Known) else variances
        self.sizes = variances / np.average(variances, weights=np.bincount(self.codes))

    @property
    def variables(self) -> list[str]:
        """Those beside the variances."""
        return [SCALE] * (self.scale is not None)

    def declare(self) -> TensorVariable:
        """Add the variances to the current model."""
        pm.modelcontext(None).add_coord(self._dim, self.labels)
        if self.scale is None:
            return declare_each(VARIANCES, self.prior, self._dim)
        assert isinstance(self.prior, ChiSquaredPrior)
        scale = declare(SCALE, self.scale)
        return ScaledInvChiSquared(VARIANCES, self.prior.df, scale, dims=self._dim)

    def start(self, variance: float) -> Start:
        """Return variances with this average."""
        if isinstance(self.prior, Known):
            return {}
        variances = np.array([supported(self.prior, variance * size) for size in self.sizes])
        return {VARIANCES: variances, SCALE: 0.5 * np.median(variances)}

    def of_records(self, groups: pd.Index, draws: Mapping[str, Floats], count: int) -> Floats:
        """Return the variance of some records in `count` draws. A new group's is from its prior."""
        variances = np.broadcast_to(draws[VARIANCES], (count, len(self.labels)))
        if isinstance(self.prior, Known):  # They are all one number, or no group is new.
            of_new = variances[:, 0]
        elif self.scale is None:
            of_new = pm.draw(self.prior.dist, count, random_seed=0, mode=INTERPRETED)
        else:
            assert isinstance(self.prior, ChiSquaredPrior)
            df = self.prior.df
            of_new = df * draws[SCALE] / np.random.default_rng(0).chisquare(df, count)
        return np.column_stack([variances, of_new]).T[self.labels.get_indexer(groups)]
