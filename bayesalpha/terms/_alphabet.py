"""The marker terms of the single-trait alphabet. The factories document their parameters."""

from typing import Any, TypedDict, Unpack

import pymc as pm

from bayesalpha.distributions.priors import PROBABILITY, ChiSquaredPrior, PriorLike, as_prior
from bayesalpha.terms._base import Context, check_choice
from bayesalpha.terms._marker_block import MarkerPriors
from bayesalpha.terms._markers import MarkerTerm

# The decomposition takes time cubic, and memory quadratic, in the smaller side of X.
MAX_EIGENBASIS = 5000


class MarkerOptions(TypedDict, total=False):
    """The keywords that every marker term takes."""

    marker_variance: PriorLike
    marker_scale: PriorLike
    standardize: bool


class Ridge(MarkerTerm):
    """Normal effects with one variance. It takes the marker keywords of `ridge`."""

    def __init__(
        self, genotypes: Any, *, sampler: str | None = None, **options: Unpack[MarkerOptions]
    ) -> None:
        check_choice("sampler", sampler, (None, "blocked", "single_site"))
        super().__init__(genotypes, **options)
        self._sampler = sampler

    def _choose_sampler(
        self, context: Context, priors: MarkerPriors, shape: tuple[int, int]
    ) -> str:
        fits = min(shape) <= MAX_EIGENBASIS
        if self._sampler == "blocked" and not fits:
            raise ValueError(
                f"sampler='blocked' needs at most {MAX_EIGENBASIS:,} individuals or markers, and "
                f"there are {shape[0]:,} and {shape[1]:,}. Use sampler='single_site'."
            )
        return self._sampler or ("blocked" if context.tuned and fits else "single_site")


class BayesA(MarkerTerm):
    """Normal effects with a variance for each locus. It takes the marker keywords of `bayes_a`."""

    _per_locus = True


class Lasso(MarkerTerm):
    """Laplace effects. It takes the marker keywords of `lasso`."""

    _mixed = True


class BayesC(MarkerTerm):
    """Effects that are zero with probability `pi`. It takes the marker keywords of `bayes_c`."""

    def __init__(
        self, genotypes: Any, *, pi: PriorLike = None, **options: Unpack[MarkerOptions]
    ) -> None:
        super().__init__(genotypes, **options)
        self._pi = as_prior(self._default_pi() if pi is None else pi, "pi", PROBABILITY)

    def _default_pi(self) -> PriorLike:
        return 0.95


class BayesCpi(BayesC):
    """BayesC with `pi` unknown. It takes the marker keywords of `bayes_cpi`."""

    def _default_pi(self) -> PriorLike:
        return pm.Beta.dist(1.0, 1.0)


class BayesB(BayesC):
    """BayesA, but zero with probability `pi`. It takes the marker keywords of `bayes_b`."""

    _per_locus = True

    def __init__(
        self,
        genotypes: Any,
        *,
        pi: PriorLike = None,
        sampler: str = "gibbs",
        **options: Unpack[MarkerOptions],
    ) -> None:
        check_choice("sampler", sampler, ("gibbs", "mh_prior", "mh_local"))
        super().__init__(genotypes, pi=pi, **options)
        self._sampler = sampler

    def _choose_sampler(
        self, context: Context, priors: MarkerPriors, shape: tuple[int, int]
    ) -> str:
        if self._sampler != "gibbs" and not isinstance(priors.variance, ChiSquaredPrior):
            raise ValueError(
                f"sampler={self._sampler!r} needs marker_variance to have a scaled inverse "
                "chi-squared or inverse gamma prior. Use sampler='gibbs'."
            )
        return self._sampler or "gibbs"
