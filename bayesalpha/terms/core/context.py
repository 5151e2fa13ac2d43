"""What a term is told about the model that it joins."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.kernels.jit import ByTrait, Floats, Indices

_RECORDS_OF_THE_GUESS = 4.0  # How much the pooled variance counts in the guess of a group's.


@dataclass(frozen=True)
class Names:
    """The names of a term's variables.

    For the term "cage", `marker_effects` becomes `cage_effects` and `pi` becomes `cage_pi`. The
    term "marker" keeps those names as they are. Its effects lie along the dimension `dim`.
    """

    term: str = "marker"
    dim: str = "marker"
    special: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, name: str) -> str:
        if name in self.special or self.term == "marker":
            return self.special.get(name, name)
        return f"{self.term}_{name.removeprefix('marker_')}"


@dataclass(frozen=True)
class Context:
    """The records, and the guesses from which the default priors are made.

    Attributes
    ----------
    mean, total_variance
        Of the records, on the scale of the predictor.
    variance
        What the fixed effects leave of that variance. The genetic terms have equal shares of
        `heritability` times it, and the other random terms and the residuals share the rest.
    tuned
        Whether to add our own moves to the updates of the papers.
    fixed
        The columns of the fixed effects, if the variances of groups of records are to be guessed.
    noise
        The prior of the residual variance, if the likelihood is one of ours.
    has_response
        Whether the likelihood gives a normal response, which our updates need.
    has_fixed_weights
        False if the likelihood has latent weights, which change at every sweep.
    has_scale
        False if the variances above stand for nothing that the user gave.
    is_tied
        Whether another variance follows that of the term's effects, which must then be learnt.
    share, genetic
        The term's share of the genetic variance, or else of the rest.
    """

    records: Records
    mean: ByTrait
    total_variance: ByTrait
    variance: ByTrait
    heritability: ByTrait
    df: float
    tuned: bool
    fixed: Floats | None = None
    noise: Known | Prior | None = None
    has_response: bool = True
    has_fixed_weights: bool = True
    has_scale: bool = True
    is_tied: bool = False
    names: Names = field(default_factory=Names)
    share: float = 1.0
    genetic: bool = False

    @property
    def n_traits(self) -> int:
        """The number of traits of a multi-trait model, and zero in a single-trait one."""
        return len(self.records.traits)

    def for_traits(self, one: str, several: str) -> str:
        """Return the word that suits the model, as of "variance" and "covariance"."""
        return several if self.n_traits else one

    def guess(self, heritability: ByTrait | None = None) -> ByTrait:
        """Return the variance of the term's values, at the user's heritability or at another."""
        heritability = self.heritability if heritability is None else heritability
        return self.share * self.variance * (heritability if self.genetic else 1.0 - heritability)

    def prior_guess(self) -> ByTrait:
        """Return the guess for a default prior, and refuse if the user has given no scale."""
        if not self.has_scale:
            raise TypeError(
                f"build needs variance=, a guess of the variance of the values of "
                f"{self.names.term!r}. It sets the scale of their prior."
            )
        return self.guess()

    def variances_by_group(self, codes: Indices) -> Floats:
        """Return a rough variance of each group's records about the fixed effects."""
        counts = np.bincount(codes)
        if self.records.categories:
            return np.ones(len(counts))
        residuals = self.records.values
        weights = self.records.all_weights
        if self.fixed is not None:
            columns = np.column_stack([np.ones(len(residuals)), self.fixed])
            residuals = residuals - columns @ np.linalg.lstsq(columns, residuals)[0]
        means = np.bincount(codes, weights * residuals) / np.bincount(codes, weights)
        squares = np.bincount(codes, weights * (residuals - means[codes]) ** 2)
        known = squares > 0.0
        own = squares[known] / (counts[known] - 1.0).clip(1.0)
        typical = np.median(own) if known.any() else 1.0
        return (squares + _RECORDS_OF_THE_GUESS * typical) / (counts - 1 + _RECORDS_OF_THE_GUESS)

    def noise_ratio(self, total_variance: float) -> float:
        """Return a guess of the residual variance over that of the term's effects."""
        weight = 1.0 if self.records.weights is None else self.records.weights.mean()
        noise = weight * (1.0 - self.heritability) * self.variance
        return float(np.mean(noise * total_variance / self.guess()))
