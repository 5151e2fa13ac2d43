"""GBLUP."""

from typing import Unpack

import pymc as pm

from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.records import RecordsLike, as_pandas, as_records
from bayesalpha.data.relationship_matrices import is_relationship_matrix
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.models.regression import CommonOptions, PedigreeOptions, over_markers, over_terms
from bayesalpha.terms.alphabet.gblup import Genomic
from bayesalpha.terms.mixed.kernel import Kernel


class Options(CommonOptions, PedigreeOptions, total=False):
    """The keywords of `regression`, for one trait or several."""

    residual_variance: PriorLike
    residual_covariance: PriorLike
    random_variance: PriorLike
    random_covariance: PriorLike


def gblup(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    kernel_variance: PriorLike = None,
    kernel_covariance: PriorLike = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return GBLUP: the genetic values are N(0, kernel_variance * G).

    Parameters
    ----------
    genotypes : genotypes, or a relationship matrix
        From genotypes G is XX' / sum(var(x_j)), and the fit predicts any new genotypes. A square
        table that is symmetric, or has the same IDs both ways, is G itself: see `terms.Kernel`.
    y : Series or array
        Or a DataFrame, for several traits.
    kernel_variance, kernel_covariance : number, matrix or distribution, optional
        For one trait, and for several.
    **options
        As in `ridge`.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.gblup(data.genotypes, data.phenotypes)
    """
    table = as_pandas(y)[0]
    records = as_records(y, several=table.ndim == 2 and table.shape[1] > 1)
    priors = {"variance": kernel_variance, "covariance": kernel_covariance}
    if is_relationship_matrix(genotypes):
        if options.get("dominance") or options.get("standardize"):
            raise TypeError("dominance and standardize need genotypes, not a relationship matrix.")
        if options.keys() & PedigreeOptions.__annotations__.keys():
            raise TypeError(
                "pedigree and its keywords need genotypes, not a relationship matrix. If you have "
                "the single-step matrix H, pass that without a pedigree."
            )
        return over_terms(
            records, options, lambda standardize=False: [Kernel(genotypes, **priors)], None
        )
    word, other = ("variance", "covariance")[:: -1 if len(records.traits) else 1]
    if priors[other] is not None:
        raise TypeError(f"kernel_{other} does not suit this y. Use kernel_{word}.")
    genotypes = Genotypes(genotypes)

    def term(standardize: bool = False) -> Genomic:
        return Genomic(genotypes, standardize=standardize, **{f"marker_{word}": priors[word]})

    return over_markers(records, options, term, genotypes)
