"""What a term leaves in a model: its values, and the knowledge of how to sample it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Indices
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.components import Components
from bayesalpha.terms.core.covariance import DrawCovariance

Start = dict[str, ArrayLike]  # Starting values, by the names of their variables.


class TermSampler(ABC):
    """The variables that one term added to one model, and their updates."""

    components: Components | None = None  # If its unknowns are the coefficients of eigenvectors.

    @property
    @abstractmethod
    def variables(self) -> Collection[str]:
        """The variables that its updates read or write."""

    @property
    def covariances(self) -> Collection[str]:
        """Those of its variables that are covariance matrices."""
        return ()

    @property
    def integrated(self) -> Collection[str]:
        """Those of its variables that LOO and BLUP integrate out, under their declared prior."""
        return ()

    @property
    def indicators(self) -> str | None:
        """The variable that says which effects are not zero, if there is one."""
        return None

    @property
    def stand_ins(self) -> dict[str, str]:
        """For a variable that users know but that is computed, the free one behind it."""
        return {}

    @abstractmethod
    def connect(self, chain: ChainState) -> list[Update]:
        """Add the term to the predictor of a chain, and return the updates that apply there."""

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        """Return starting values that suit a trait of this heritability."""
        return {}

    def sketches(self) -> dict[str, float]:
        """Return a sketch of each of its inputs that no `DrawCovariance` has and no fit keeps."""
        return {}

    def spreads(self) -> dict[str, ArrayLike]:
        """Return rough posterior sds of the variables that have units."""
        return {}


class RecordSampler(TermSampler):
    """The part of a model that declares the records, y."""

    has_response = True  # Whether the model is a normal regression, given its latent variables.

    @abstractmethod
    def chain_state(
        self, model: pm.Model, owned: set[str], covariances: Collection[str]
    ) -> ChainState:
        """Return what the updates share, with the response and the weights."""

    def combine(self, updates: list[Update]) -> list[Update]:
        """Return all the updates of a model, or faster ones that do the same."""
        return updates


class BuiltTerm(NamedTuple):
    """A term in a model, with its tensor of `values` for the records.

    `description` is what a fit keeps for prediction, as JSON. A genetic term says which records
    are of the same `individuals`, and another random term gives the `variance` that it adds. Values
    that vary `along` an axis are also given as individuals by its columns. A term with several
    sets of unknowns lists the samplers and the covariances of its other `parts`.
    """

    values: TensorVariable
    sampler: TermSampler | None
    description: dict[str, Any]
    covariance: DrawCovariance | None = None
    individuals: Indices | None = None
    variance: TensorVariable | None = None
    along: TensorVariable | None = None
    genetic: TensorVariable | None = None  # The individuals' own values, if `values` has more.
    parts: Sequence[TermSampler | DrawCovariance] = ()

    @property
    def samplers(self) -> list[TermSampler]:
        """All of its samplers."""
        return [part for part in (self.sampler, *self.parts) if isinstance(part, TermSampler)]

    @property
    def covariances(self) -> list[DrawCovariance]:
        """All of its covariances."""
        return [part for part in (self.covariance, *self.parts) if isinstance(part, DrawCovariance)]
