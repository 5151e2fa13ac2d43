"""A trend over the rows and columns of a field."""

import functools
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.data.fields import lay_out
from bayesalpha.data.joins import by_record
from bayesalpha.distributions.priors import (
    CORRELATION,
    POSITIVE,
    Known,
    Prior,
    PriorLike,
    as_prior,
    chi_squared_with_mean,
    declare,
    supported,
)
from bayesalpha.distributions.recursive_normal import RecursiveNormal
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.normal.field import earlier_plots
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.parameters import owned_parameter
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.field import FieldTrend
from bayesalpha.step_methods.normal.fixed_effects import LinearPart
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.covariance import DrawCovariance, Parameters
from bayesalpha.terms.core.sampler import BuiltTerm, Start, TermSampler
from bayesalpha.terms.core.term import Term

_PARAMETERS = ("variance", "row_correlation", "column_correlation")


def _coefficients(
    earlier: Indices, variance: TensorVariable, *rho: TensorVariable
) -> TensorVariable:
    """Return those of the recursion, in which each plot has its regression on earlier ones."""
    row, column = (rho[k] * (earlier[:, k + 1] >= 0) for k in range(2))
    slopes = pt.stack([pt.ones_like(row), -row, -column, row * column], axis=1)
    return slopes / pt.sqrt(variance * (1.0 - row**2) * (1.0 - column**2))[:, None]


class _FieldCovariance(DrawCovariance):
    def __init__(self, effects: str, parameters: list[str], places: Indices) -> None:
        self.effects = effects
        self.incidence = Incidence(None, len(places))
        self._parameters = parameters
        self._places = places

    def in_draw(self, values: Parameters) -> Floats:
        variance, row, column = (float(values[name]) for name in self._parameters)
        fields, rows, columns = (np.abs(each[:, None] - each) for each in self._places.T)
        along_rows = (row ** np.arange(rows.max() + 1))[rows]
        along_columns = (column ** np.arange(columns.max() + 1))[columns]
        return variance * (fields == 0) * along_rows * along_columns

    def sketch(self) -> float:
        return sketch(self._places)


@dataclass(frozen=True, eq=False)
class _FieldSampler(TermSampler):
    context: Context
    name: str
    priors: dict[str, Known | Prior]
    incidence: Incidence
    earlier: Indices

    @property
    def variables(self) -> list[str]:
        return [self.name, *self.priors]

    @property
    def integrated(self) -> list[str]:
        return [self.name]

    def connect(self, chain: ChainState) -> list[Update]:
        part = LinearPart(self.incidence.matrix(), chain.slot(self.name))
        chain.terms.append(part)
        if chain.owns(self.name):
            parameters = [
                (chain.slot(name), owned_parameter(chain, name, prior))
                for name, prior in self.priors.items()
            ]
            given = chain, part, chain.free(self.name), (self.incidence, self.earlier), parameters
            chain.with_fixed_effects.append(functools.partial(FieldTrend, *given))
        return []

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        values = self.context.guess(heritability), *rng.uniform(0.2, 0.8, 2)
        pairs = zip(self.priors.items(), values, strict=True)
        return {name: supported(prior, value) for (name, prior), value in pairs}

    def spreads(self) -> dict[str, ArrayLike]:
        return {self.name: np.sqrt(self.context.guess())}


class Spatial(Term):
    """A smooth trend over a field, such as that of its soil: AR1 x AR1 (Gilmour et al. 1997).

    Two plots that are i rows and j columns apart have the correlation
    row_correlation^i * column_correlation^j. Plots can lack records. It is for one trait.

    Parameters
    ----------
    row, column : str, default "row" and "column"
        The columns of `data` that number the plots.
    within : str, optional
        The column of `data` that names the field, if there are several. Their trends are
        independent, and share the variance and the correlations.
    name : str, default "spatial"
        The posterior has `spatial_effects` for every plot, `spatial_variance`,
        `spatial_row_correlation` and `spatial_column_correlation`.
    variance, row_correlation, column_correlation : number or distribution, optional
        By default each correlation is Beta(2, 2).

    Examples
    --------
    >>> import bayesalpha as ba
    >>> trials = ba.simulate.trials(100, 200, 4, spatial=0.3, random_seed=1)
    >>> frame = trials.phenotypes
    >>> soil = ba.terms.Spatial("row", "column", within="environment")
    >>> model = ba.multi_environment(trials.genotypes, frame["y"], data=frame, terms=[soil])
    """

    _role = "random"
    _default_name = "spatial"

    def __init__(
        self,
        row: str = "row",
        column: str = "column",
        *,
        within: str | None = None,
        name: str | None = None,
        variance: PriorLike = None,
        row_correlation: PriorLike = None,
        column_correlation: PriorLike = None,
    ) -> None:
        if not (
            isinstance(row, str) and isinstance(column, str) and isinstance(within, str | None)
        ):
            raise TypeError("row, column and within must be the names of columns of data.")
        self._name = name
        self._columns = [row, column, within]
        self._given = variance, row_correlation, column_correlation

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_level")

    def _prior(self, context: Context, word: str, given: PriorLike) -> Known | Prior:
        if word != "variance":
            return as_prior(pm.Beta.dist(2.0, 2.0) if given is None else given, word, CORRELATION)
        if given is None:
            return chi_squared_with_mean(context.guess(), context.df)
        return as_prior(given, word, POSITIVE)

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        if context.n_traits or records.data is None:
            raise ValueError("Spatial needs one trait, and the data= of a factory.")
        grids = lay_out(by_record(records.data, records, "data"), self._columns)
        names = context.names
        pm.modelcontext(None).add_coord(names.dim, grids.labels)
        priors = {
            names(word): self._prior(context, word, given)
            for word, given in zip(_PARAMETERS, self._given, strict=True)
        }
        variance, *correlations = (declare(name, prior) for name, prior in priors.items())
        earlier = earlier_plots(grids.places)
        effects = RecursiveNormal(
            names("effects"),
            np.where(earlier < 0, earlier[:, :1], earlier),
            _coefficients(earlier, variance, *correlations),
            np.zeros(len(earlier)),
            dims=names.dim,
        )
        description = {
            "kind": "levels",
            "by": "plot",
            "columns": self._columns,
            "effects": effects.name,
            "variance": variance.name,
            "diagonal": pm.Data(names("diagonal"), np.ones(len(earlier)), dims=names.dim).name,
        }
        incidence = Incidence(grids.plots, len(earlier))
        return BuiltTerm(
            effects[grids.plots],
            _FieldSampler(context, effects.name, priors, incidence, earlier),
            description,
            _FieldCovariance(effects.name, list(priors), grids.places[grids.plots]),
            variance=variance,
        )
