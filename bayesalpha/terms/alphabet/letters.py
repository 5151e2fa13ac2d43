"""The marker terms, which are single-trait or multi-trait according to the model's y."""

from collections.abc import Mapping
from typing import Any

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.terms.alphabet import multitrait, single_trait
from bayesalpha.terms.core.marker_term import Kind, MarkerTerm
from bayesalpha.terms.core.term import Context, TermSampler


def declare_effects(
    kind: Kind, options: Mapping[str, Any], context: Context, coded: EffectDesign
) -> tuple[Any, TermSampler]:
    """Add effects on any number of traits to the current model, and return their block too."""
    module = multitrait if len(context.records.traits) else single_trait
    return module.declare_effects(kind, options, context, coded)


_REST_OF_DOCSTRING = """

Parameters
----------
genotypes : Genotypes, DataFrame, DataArray or array
name : str, optional
    Replaces "marker" in the names of its variables.
coding : {{"additive", "dominance"}}, default "additive"
    "dominance" regresses on heterozygosity.
standardize : bool, default False
    Also divide each marker by its sd.
**options
    The factory's keywords for the prior of the markers, and its `sampler`.

Examples
--------
>>> import bayesalpha as ba
>>> data = ba.simulate.population(100, 200, random_seed=1)
>>> model = ba.regression(data.phenotypes, terms=[ba.terms.{name}(data.genotypes, name="chip")])
"""


class _Letter(MarkerTerm):
    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:  # The subclasses elsewhere are not public.
            cls.__doc__ = (cls.__doc__ or "") + _REST_OF_DOCSTRING.format(name=cls.__name__)

    def _declare(self, context: Context, coded: EffectDesign) -> tuple[Any, TermSampler]:
        return declare_effects(self._kind, self._options, context, coded)


class Ridge(_Letter):
    """Normal effects with one variance. See `ridge` and `multitrait_ridge`."""


class BayesA(_Letter):
    """Normal effects with a variance for each locus. See `bayes_a`."""

    _kind = Kind("BayesA", per_locus=True)


class BayesB(_Letter):
    """BayesA, in which an effect can be zero. See `bayes_b` and `multitrait_bayes_b`."""

    _kind = Kind("BayesB", per_locus=True, mixture=True)


class BayesC(_Letter):
    """Ridge, in which an effect can be zero. See `bayes_c`."""

    _kind = Kind("BayesC", mixture=True)


class BayesCpi(_Letter):
    """BayesC that learns how often. See `bayes_cpi` and `multitrait_bayes_cpi`."""

    _kind = Kind("BayesCpi", mixture=True, estimated=True)


class Lasso(_Letter):
    """Laplace effects. See `lasso` and `multitrait_lasso`."""

    _kind = Kind("Lasso", mixed=True)
