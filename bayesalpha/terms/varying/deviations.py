"""Marker effects that are common to all environments, and each one's deviations from them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.coding import centred, encode
from bayesalpha.data.environments import warn_if_unlinked
from bayesalpha.data.genotypes import Genotypes, Labelled
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.marker_term import MarkerTerm
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.varying.terms import Shape


class _Common(Term):
    """The marker `term` itself. It keeps its `design` for the deviations."""

    def __init__(self, term: MarkerTerm) -> None:
        self.term = term
        self._name = "marker"
        self._source = term._source

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        assert records.axis is not None
        self.design = self.term._design(context)
        rows, individuals, coding = self.term._join(context)
        warn_if_unlinked(
            rows,
            records.axis.basis[records.positions].argmax(axis=1),
            records.axis.labels,
            lambda lines: centred(self.term._genotypes, individuals[lines], coding),
        )
        return self.term._built(context, self.design)


class _Deviations(Term):
    """The same prior, on the records of the environment with this `number` alone.

    The deviations of all environments together have the share of one genetic term.
    """

    def __init__(self, common: _Common, name: str, number: int, count: int, shape: Shape) -> None:
        self._common = common
        self._name = name
        self._source = common._source
        self._number = number
        self._shares = 1.0 / count
        self._shape = shape

    def _names(self, name: str) -> Names:
        return Names(name)

    def _build(self, context: Context) -> BuiltTerm:
        term = self._common.term
        number = self._number
        records = context.records
        assert records.axis is not None
        slopes = records.axis.basis[records.positions, number]
        rows, individuals, coding = term._join(context)
        places = np.zeros(len(rows), np.int64)
        present, places[slopes > 0.0] = np.unique(rows[slopes > 0.0], return_inverse=True)
        matrix = encode(term._genotypes, individuals[present], coding)
        incidence = Incidence(places, len(present), slopes)
        share = context.share * self._shape(context)[number, number]
        design = EffectDesign(matrix, incidence, coding.total_variance)
        built = term._built(replace(context, share=share), design)
        built.description["environment"] = number
        everyone = self._common.design.matrix
        assert everyone is not None
        values = genotype_product(everyone, pm.modelcontext(None)[built.description["effects"]])
        column = np.eye(len(records.axis.labels))[number]
        return built._replace(individuals=rows, along=values[:, None] * column)


def deviation_terms(
    prior: Callable[..., Term],
    genotypes: Labelled,
    standardize: bool,
    labels: pd.Index,
    shape: Shape,
) -> list[Term]:
    """Return the term "marker", and one such as "in_2024" for each environment."""
    if not isinstance(genotypes, Genotypes):
        raise TypeError("prior needs genotypes, not a relationship matrix.")
    made_by = getattr(prior, "func", prior)
    if not (isinstance(made_by, type) and issubclass(made_by, MarkerTerm)):
        raise TypeError(f"prior must be a class such as ba.terms.BayesCpi, not {prior!r}.")
    term = prior(genotypes, **({"standardize": True} if standardize else {}))
    assert isinstance(term, MarkerTerm)
    if term._pairs is not None or term._on is not None or term._name is not None:
        raise TypeError("prior takes no pairs, on or name. Give such a term to terms=.")
    names = pd.Index([f"in_{identifier(label)}" for label in labels])
    if names.has_duplicates:
        names = pd.Index([f"{name}_{number + 1}" for number, name in enumerate(names)])
    common = _Common(term)
    return [common, *(_Deviations(common, n, k, len(names), shape) for k, n in enumerate(names))]
