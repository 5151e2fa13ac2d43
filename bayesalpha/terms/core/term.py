"""What a term is: a description of one piece of the linear predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable

from bayesalpha.data.genotypes import Labelled
from bayesalpha.data.records import Records
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.user_model import build_in_user_model


class Term(ABC):
    """One piece of the linear predictor. It can be used in any number of models."""

    _role: str | None = "genetic"  # Or "random", or None if it has no share of the variance.
    _shares = 1.0  # How many of the equal shares of its role's variance it takes.
    _on: str | None = None  # The column of the data that is joined to it, in place of the IDs.
    _default_name: ClassVar[str] = ""
    _name: str | None = None
    _source: Labelled | None = None  # The genotypes or the kernel that it joins to the records.
    _also_takes: tuple[str, ...] = ()  # Other terms' names that its variables use.

    def build(
        self, ids: pd.Index | np.ndarray | Sequence, *, variance: float | None = None
    ) -> TensorVariable:
        """Add the term to your own PyMC model, and return its value for each of `ids`.

        Call it inside `with pm.Model()`. PyMC's general steps sample the term, so the model can
        have any likelihood. Markers are centred at the mean of these individuals.

        Parameters
        ----------
        ids : Index, list or array
            In the order of your records. An ID can come several times. If the genotypes are an
            array, which has no IDs, there must be one for each of its rows.
        variance : float
            A guess of the variance of the term's values. It sets the scale of the default prior,
            as `heritability` does in a factory. It is not needed if the term has its own prior.

        Examples
        --------
        >>> import bayesalpha as ba, numpy as np, pymc as pm
        >>> data = ba.simulate.population(100, 200, random_seed=1)
        >>> counts = np.exp(data.phenotypes).round()
        >>> with pm.Model():
        ...     genetic = ba.terms.Ridge(data.genotypes).build(counts.index, variance=0.5)
        ...     rate = pm.math.exp(pm.Normal("mu", 0, 3) + genetic)
        ...     y = pm.Poisson("count", rate, observed=counts)
        """
        return build_in_user_model(self, ids, variance)

    def _given_name(self) -> str | None:
        """Return what the user has called it, in a form that a fit can hold."""
        return self._name and identifier(self._name)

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
