"""What a term is: a description that adds variables to a model, and leaves a block behind."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from bayesalpha.data.genotypes import Labelled
from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.kernels.jit import Indices
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.covariance import TermCovariance


@dataclass(frozen=True)
class Names:
    """What a term calls its variables, given what a lone marker term would call them.

    The term "cage" has `cage_effects` for `marker_effects`, and `cage_pi` for `pi`. Its effects lie
    along `dim`.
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
    """What a term is told. `noise` is the prior of the residual (co)variance.

    `variance` is that of y about its fixed effects. The genetic terms have equal shares of
    `heritability` times that, and the other random terms and the residuals share the rest.
    """

    records: Records
    variance: Any  # One, or one for each trait.
    heritability: Any
    df: float
    tuned: bool
    noise: Known | Prior
    names: Names = field(default_factory=Names)
    share: float = 1.0
    genetic: bool = False

    def guess(self, heritability: Any = None) -> Any:
        """Return the variance of the term's values, at the user's heritability or at another."""
        heritability = self.heritability if heritability is None else heritability
        return self.share * self.variance * (heritability if self.genetic else 1.0 - heritability)

    def noise_ratio(self, total_variance: float) -> float:
        """Return a guess of the residual variance over that of the term's effects."""
        weight = 1.0 if self.records.weights is None else self.records.weights.mean()
        noise = weight * (1.0 - self.heritability) * self.variance
        return float(np.mean(noise * total_variance / self.guess()))


class TermSampler(ABC):
    """The part of a model that one term made, and the knowledge of how to sample it."""

    @property
    @abstractmethod
    def names(self) -> Collection[str]:
        """The variables that its steps read or write."""

    def chain_state(self, model: pm.Model, owned: set[str]) -> ChainState:
        """Return what the steps share. Only the block that declares y is asked."""
        return ChainState(model, owned)

    @abstractmethod
    def connect(self, chain: ChainState) -> list[Update]:
        """Add the term to the residuals of `chain`, and return the steps that apply there."""

    def combine(self, steps: list[Update]) -> list[Update]:
        """Return all the steps, or faster ones that do the same. The block of y is asked."""
        return steps

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        """Return starting values that suit a trait of this heritability."""
        return {}

    def sketches(self) -> dict[str, float]:
        """Return a sketch of each of its inputs that no `TermCovariance` has and no fit keeps."""
        return {}

    def spreads(self) -> dict[str, Any]:
        """Return rough posterior sds of the variables that have units."""
        return {}


class BuiltTerm(NamedTuple):
    """A term in a model, with its tensor of `values` for the records.

    `description` is what a fit keeps for prediction, as JSON. A genetic term says which records
    are of the same `individuals`, and another random term gives the `variance` that it adds.
    """

    values: Any
    block: TermSampler | None
    description: dict[str, Any]
    component: TermCovariance | None = None
    individuals: Indices | None = None
    variance: Any = None


class Term(ABC):
    """One piece of the linear predictor. It can be used in any number of models."""

    _role: str | None = "genetic"  # Or "random", or None if it has no share of the variance.
    _default_name: ClassVar[str] = ""
    _name: str | None = None
    _source: Labelled | None = None  # The genotypes or the kernel that it joins to the records.
    _also_takes: ClassVar[tuple[str, ...]] = ()  # Other terms' names that its variables use.

    def _suggested_name(self) -> str:
        """Return what to call it if the user has not said."""
        return self._default_name

    def _usable(self, records: Records) -> Records:
        """Return the records that the term has a value for, and report the others."""
        return records

    def _names(self, name: str) -> Names:
        """Return the names of its variables, given its own."""
        return Names(name)

    @abstractmethod
    def _build(self, context: Context) -> BuiltTerm:
        """Add the term's variables to the current model."""


def check_choice(keyword: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an option that is not one of `choices`."""
    if value not in list(choices):
        names = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise ValueError(f"{keyword} must be one of {names}, not {value!r}.")
