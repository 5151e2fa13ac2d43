"""A term that the user writes in PyMC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Computed
from bayesalpha.step_methods.core.update import Update
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.stored import descriptions_of
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.core.user_code import shape_of


@dataclass(frozen=True)
class CustomSampler(TermSampler):
    """Its variables are left to PyMC's samplers, and our steps read only its values."""

    name: str

    @property
    def variables(self) -> list[str]:
        return [self.name]

    def connect(self, chain: ChainState) -> list[Update]:
        chain.terms.append(Computed(chain.model, chain.model[self.name]))
        return []


class Custom(Term):
    """Any PyMC expression, as a term. NUTS samples its continuous variables.

    Parameters
    ----------
    fn : callable
        Takes no arguments, makes any PyMC variables, and returns one value for each record of
        `y`, in the order of `y`. The values of records that are not fitted are dropped. With
        several traits it has a column for each.
    name : str, optional
        The name of its values in the posterior: by default "custom", "custom_2" and so on.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np, pymc as pm
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> trend = ba.terms.Custom(lambda: pm.Normal("slope", 0, 1) * np.linspace(-1, 1, 100))
    >>> model = ba.bayes_cpi(data.genotypes, data.phenotypes, terms=[trend])
    """

    _role = None
    _default_name = "custom"

    def __init__(self, fn: Callable[[], TensorVariable], name: str | None = None) -> None:
        if not callable(fn) or isinstance(fn, Variable):
            raise TypeError(f"Custom: fn must be a function that makes the variables, not {fn!r}.")
        self._fn = fn
        self._name = name

    def build(
        self, ids: pd.Index | np.ndarray | Sequence, *, variance: float | None = None
    ) -> TensorVariable:
        """Refuse: in your own model, write the expression itself."""
        raise TypeError("Custom has no use in your own model. Write its expression there directly.")

    def _given_name(self) -> str | None:
        return self._name

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        result = self._fn()
        if descriptions_of(pm.modelcontext(None)):
            raise ValueError("Custom: fn may not build a term. Pass that term in terms= instead.")
        if result is None:
            raise ValueError("Custom: fn returned None. It must return one value for each record.")
        values = pt.cast(pt.as_tensor_variable(result), "float64")
        shape = shape_of(values)
        if shape not in ((records.n_given, *records.values.shape[1:]), records.values.shape):
            raise ValueError(
                f"Custom: fn must return one value for each of the {records.n_given} records of "
                f"y{' and each trait' * (records.values.ndim - 1)}, but its shape is {shape}."
            )
        if shape != records.values.shape:
            values = values[records.positions]
        name = context.names.term
        values = pm.Deterministic(name, values, dims=records.dims)
        return BuiltTerm(values, CustomSampler(name), {"kind": "custom"})
