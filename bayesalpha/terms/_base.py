"""What a term is: a description that adds variables to a model, and leaves a block behind."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import Known, Prior
from bayesalpha.steps.base import Update
from bayesalpha.steps.scope import Scope


@dataclass(frozen=True)
class Context:
    """What every term of one model is told. `noise` is the prior of the residual (co)variance."""

    records: Records
    heritability: Any  # One, or one for each trait.
    df: float
    tuned: bool
    noise: Known | Prior


class Block(ABC):
    """The part of a model that one term made, and the knowledge of how to sample it."""

    scope_type: ClassVar[type[Scope]] = Scope  # The block that declares y decides it.

    @property
    @abstractmethod
    def names(self) -> Collection[str]:
        """The variables that its steps read or write."""

    @abstractmethod
    def connect(self, scope: Scope) -> list[Update]:
        """Add the term to the residuals of `scope`, and return the steps that apply there."""

    def start(self, heritability: float, rng: np.random.Generator) -> dict[str, Any]:
        """Return starting values that suit a trait of this heritability."""
        return {}

    def spreads(self) -> dict[str, Any]:
        """Return rough posterior sds of the variables that have units."""
        return {}


class Built(NamedTuple):
    """A term in a model: its tensor of values for the records, and any genetic values."""

    values: Any
    block: Block
    genetic_values: Any = None


class Term(ABC):
    """One piece of the linear predictor. It can be used in any number of models."""

    def covers(self, records: Records) -> NDArray[np.bool_]:
        """Say which records the term has a value for."""
        return np.ones(len(records), bool)

    @abstractmethod
    def build(self, context: Context) -> Built:
        """Add the term's variables to the current model."""


def check_choice(keyword: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse an option that is not one of `choices`."""
    if value not in list(choices):
        names = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise ValueError(f"{keyword} must be one of {names}, not {value!r}.")
