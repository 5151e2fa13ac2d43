"""Markers with a prior that the user wrote."""

from collections.abc import Iterable
from typing import Any

from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.marker_term import MarkerTerm


class Markers(MarkerTerm):
    """Marker effects with your own prior.

    Parameters
    ----------
    genotypes : Genotypes, DataFrame, DataArray or array
    prior : EffectPrior
    name : str, optional
        Replaces "marker" in the names of its variables.
    coding : {"additive", "dominance"}, default "additive"
        "dominance" regresses on heterozygosity.
    standardize : bool, default False
        Also divide each marker by its sd.
    pairs : list of pairs of marker names, optional
        As in `Ridge`.
    on : str, optional
        As in `Ridge`.

    Examples
    --------
    >>> import bayesalpha as ba, pymc as pm
    >>> class Cauchy(ba.EffectPrior):
    ...     def declare(self, effects):
    ...         return pm.Cauchy(effects.name("marker_effects"), 0, 0.01, dims=effects.dims)
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> markers = ba.terms.Markers(data.genotypes, prior=Cauchy())
    >>> model = ba.regression(data.phenotypes, terms=[markers])
    """

    def __init__(
        self,
        genotypes: GenotypesLike,
        prior: EffectPrior,
        *,
        name: str | None = None,
        coding: str = "additive",
        standardize: bool = False,
        pairs: Iterable[tuple[Any, Any]] | None = None,
        on: str | None = None,
    ) -> None:
        if not isinstance(prior, EffectPrior):
            raise TypeError(
                f"prior must be an instance of a subclass of ba.EffectPrior, not {prior!r}."
            )
        super().__init__(
            genotypes, name=name, coding=coding, standardize=standardize, pairs=pairs, on=on
        )
        self._given_prior = prior

    def _prior(self, context: Context) -> EffectPrior:
        return self._given_prior
