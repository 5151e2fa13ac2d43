"""The means of the founders. They are fixed effects, but part of the breeding values."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.priors import Known, NormalPrior, Prior, PriorLike, declare
from bayesalpha.distributions.trait_priors import as_means_prior
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.mixed.fixed_effects import FixedSampler

# The sd of the default prior, in phenotypic sds. The records often say little of these means.
PRIOR_SDS = 2.0


def declare_founder_means(
    context: Context, columns: Floats, labels: pd.Index, rows: Indices, given: PriorLike
) -> tuple[TensorVariable, FixedSampler]:
    """Add a mean for each of the individuals' `columns`, and return what they give each one.

    `rows` are the individuals of the records.
    """
    name = context.names("founder_means")
    dim = context.names("parent_group")
    records = context.records
    pm.modelcontext(None).add_coord(dim, labels)
    sds = np.multiply.outer(np.ones(len(labels)), np.sqrt(context.total_variance))
    widths = PRIOR_SDS * sds
    prior: Known | Prior = NormalPrior(pm.Normal.dist(0.0, widths), 0.0 * sds, widths**-2.0)
    if given is not None:
        prior = as_means_prior(given, "founder_means", *[labels, records.traits][: sds.ndim])
    means = declare(name, prior, None, (dim, *records.dims[1:]))
    sampler = FixedSampler(columns[rows], prior, True, 0.1 * sds, context.tuned, name)
    return pt.dot(columns, means), sampler
