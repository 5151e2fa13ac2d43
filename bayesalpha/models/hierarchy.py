"""The hierarchical marker models of Gianola, Perez-Enciso and Toro (2003)."""

import functools
from collections.abc import Collection, Mapping
from typing import Any, Unpack

import pymc as pm

from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.data.records import RecordsLike, as_records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.models.regression import CommonOptions, over_terms
from bayesalpha.pymc_internals.distributions import parameters_of
from bayesalpha.terms.alphabet.normal import Ridge
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.hierarchy.deviations import Deviations, WithinEach
from bayesalpha.terms.hierarchy.families import Between, Families, FamilyEffects, Within
from bayesalpha.terms.hierarchy.structures import OwnVariances, UnstructuredDeviations

_MOST_FOR_EIGENBASIS = 1000
_ALONG_CHROMOSOMES = ("correlation", "rho", "rho_per_chromosome", "lags")
# The term of each structure, and the keywords that it takes.
_STRUCTURES: dict[str, tuple[type[Deviations], tuple[str, ...]]] = {
    "chromosomes": (
        Deviations,
        (*_ALONG_CHROMOSOMES, "deviation_variance", "chromosome_covariance"),
    ),
    "family_variances": (OwnVariances, ("deviation_variance",)),
    "unstructured": (UnstructuredDeviations, ("deviation_covariance",)),
}


class Options(CommonOptions, total=False):
    """The keywords of `regression`, for one trait."""

    residual_variance: PriorLike
    random_variance: PriorLike


def _sampler(genotypes: Genotypes) -> str | None:
    """Return the sampler of the effects that all families share, so that the cost stays linear."""
    return None if min(genotypes.shape) <= _MOST_FOR_EIGENBASIS else "single_site"


def _refuse(when: str, keywords: Mapping[str, Any], allowed: Collection[str] = ()) -> None:
    for keyword, value in keywords.items():
        if value is not None and value is not False and keyword not in allowed:
            raise TypeError(f"{keyword} applies only {when}.")


def hierarchical(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    families: ByRecord | None = None,
    correlation: str | None = None,
    rho: PriorLike = None,
    rho_per_chromosome: bool = False,
    lags: int | None = None,
    structure: str = "chromosomes",
    marker_variance: PriorLike = None,
    chromosome_variance: PriorLike = None,
    deviation_variance: PriorLike = None,
    deviation_covariance: PriorLike = None,
    chromosome_covariance: PriorLike = None,
    family_variance: PriorLike = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return a model in which marker effects vary about an effect of their chromosome.

    Without families, marker_effects = chromosome_effects + v, and on chromosome j the deviations v
    are N(0, marker_variance[j] W(rho)).

    With families, `marker_effects` are common to all, as in `ridge`. Each family adds its
    `family_deviations`, which have the form above, and its background `family_effects`.

    Parameters
    ----------
    genotypes : Genotypes
        With a map of at most 100 chromosomes. Without one, all markers are on one chromosome.
    y : Series or 1-D array
    families : str, Series or array, optional
        By ID, by the position of the records, or as a column of `data`.
    correlation : {"ar1", "gaussian", "toeplitz"}, optional
        W is rho^k for markers k apart, exp(-d^2 / rho^2) for markers a distance d apart, or rho[k].
        By default the deviations are independent.
    rho : number, sequence or distribution, optional
        By default uniform, or for "gaussian" log-normal about the mean gap between markers. For
        "toeplitz", a distribution is the prior of each partial autocorrelation.
    rho_per_chromosome : bool, default False
        Give each chromosome its own rho, under "ar1" or "gaussian". Known values can then be a
        Series by chromosome.
    lags : int, default 3
        The free correlations of "toeplitz", at most 20. The later ones follow an autoregression.
    structure : {"chromosomes", "family_variances", "unstructured"}, default "chromosomes"
        With families, the covariance of one family's deviations. "chromosomes" is the form above.
        "family_variances" makes them independent, with a `deviation_variance` for each family.
        "unstructured" is any `deviation_covariance`, for at most 300 markers.
    marker_variance, chromosome_variance : number or distribution, optional
        Without families, of the deviations on each chromosome, and of the chromosome effects.
    deviation_variance, chromosome_covariance, family_variance : optional
        With families, those of their deviations on each chromosome, of their chromosome effects
        (K), and of their background effects. `marker_variance` is that of the common effects.
    deviation_covariance : matrix or distribution, optional
        For "unstructured", between the markers. By default inverse Wishart, with a diagonal mean.
    **options
        As in `ridge`.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.hierarchical(data.genotypes, data.phenotypes, correlation="ar1")
    """
    genotypes = Genotypes(genotypes)
    check_choice("structure", structure, _STRUCTURES)
    spatial = dict(
        zip(_ALONG_CHROMOSOMES, (correlation, rho, rho_per_chromosome, lags), strict=True)
    )
    of_families = {
        "deviation_variance": deviation_variance,
        "deviation_covariance": deviation_covariance,
        "chromosome_covariance": chromosome_covariance,
    }

    def terms(standardize: bool = False) -> list[Term]:
        keywords: dict[str, Any] = spatial | {"standardize": standardize}
        if families is None:
            others = {"family_variance": family_variance, "structure": structure != "chromosomes"}
            _refuse("with families=", of_families | others)
            keywords |= {
                "marker_variance": marker_variance,
                "chromosome_variance": chromosome_variance,
            }
            return [Deviations(genotypes, None, **keywords)]
        deviations, allowed = _STRUCTURES[structure]
        _refuse("without families=", {"chromosome_variance": chromosome_variance})
        _refuse(f"to another structure than {structure!r}", spatial | of_families, allowed)
        keywords |= {
            "marker_variance": deviation_variance,
            "marker_covariance": deviation_covariance,
            "chromosome_covariance": chromosome_covariance,
        }
        joined = Families(families, genotypes)
        return [
            FamilyEffects(joined, family_variance),
            Ridge(
                genotypes,
                standardize=standardize,
                marker_variance=marker_variance,
                sampler=_sampler(genotypes),
            ),
            deviations(genotypes, joined, **keywords),
        ]

    return over_terms(as_records(y, several=False), options, terms, genotypes)


def lande_thompson(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    families: ByRecord,
    per_family: bool = False,
    between_variance: PriorLike = None,
    within_variance: PriorLike = None,
    family_variance: PriorLike = None,
    **options: Unpack[Options],
) -> pm.Model:
    """Return the model of Lande and Thompson (1990), with regressions between and within families.

    A genetic value is the family's mean dosages @ between_effects, plus the individual's deviations
    from those @ within_effects, plus family_effects. `merit` weighs these parts into an index.

    Parameters
    ----------
    genotypes, y, families
        As in `hierarchical`. A missing call takes its family's mean.
    per_family : bool, default False
        Give each family its own `within_effects`, with a common variance.
    between_variance, within_variance, family_variance : number or distribution, optional
        The variances of the three sets of normal effects.
    **options
        As in `ridge`.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.lande_thompson(data.genotypes, data.phenotypes, families=np.arange(100) // 20)
    """
    genotypes = Genotypes(genotypes)
    joined = Families(families, genotypes)
    within = WithinEach if per_family else functools.partial(Within, sampler=_sampler(genotypes))

    def terms(standardize: bool = False) -> list[Term]:
        return [
            FamilyEffects(joined, family_variance),
            Between(joined, standardize=standardize, marker_variance=between_variance),
            within(joined, standardize=standardize, marker_variance=within_variance),
        ]

    with over_terms(as_records(y, several=False), options, terms, genotypes) as model:
        is_normal = options.get("likelihood", "normal") == "normal"
        if is_normal and options.get("residual_groups") is None:
            pm.Deterministic("fitted", parameters_of(model["y"])[0], dims="record")  # For `merit`.
    return model
