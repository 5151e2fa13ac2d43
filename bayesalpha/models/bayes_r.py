"""BayesR (Erbe et al. 2012; Moser et al. 2015)."""

from collections.abc import Sequence
from typing import Unpack

import pymc as pm

from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.records import RecordsLike, as_records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.models.alphabet import MIXTURE, MixtureOptions
from bayesalpha.models.regression import documented, marker_model
from bayesalpha.terms.alphabet.bayes_r import DEFAULT_CLASSES, BayesR


@documented(MIXTURE)
def bayes_r(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    classes: Sequence[float] = DEFAULT_CLASSES,
    class_probs: PriorLike = None,
    **options: Unpack[MixtureOptions],
) -> pm.Model:
    """Return BayesR: each marker is in a class of zero, small, medium or large effects.

    marker_effects[j] ~ N(0, classes[marker_class[j]] * marker_variance). The posterior also has
    each class's number of markers, `class_counts`, and its share of the genetic variance,
    `class_variance_shares`. In that share each marker counts by itself, as var(x) * effect^2.

    Parameters
    ----------
    {common}
    classes : list of numbers, default (0, 0.01, 0.1, 1)
        The factor of the variance in each class. They must increase from 0.
    class_probs : list of numbers or distribution, optional
        The probability of each class. The default is uniform: `pm.Dirichlet.dist([1, 1, 1, 1])`.
        With that default, `marker_scale` is unknown too, and its prior allows a few large QTL.
        Otherwise the default scale takes the probabilities at their prior mean.

    References
    ----------
    Erbe et al. (2012), Journal of Dairy Science 95:4114. Moser et al. (2015), PLoS Genetics
    11:e1004969.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.bayes_r(data.genotypes, data.phenotypes)
    """
    records = as_records(y, several=False)
    return marker_model(
        BayesR, genotypes, records, options, classes=classes, class_probs=class_probs
    )
