"""What every marker term does: join the records, code the genotypes and multiply."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayesalpha.data.coding import Coding, encode, heterozygosity, heterozygote_of, learn_coding
from bayesalpha.data.genotypes import Genotypes, GenotypesLike
from bayesalpha.data.keyed import check_column
from bayesalpha.data.messages import check_choice
from bayesalpha.data.pairs import find_pairs, learn_parents, products
from bayesalpha.data.records import Records, genotype_rows, with_genotypes
from bayesalpha.data.relationship_matrices import refuse_relationships
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.effect_prior import EffectPrior
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.stored import (
    constants_of,
    has_coding,
    store_coding,
    store_pairs,
    stored_coding,
)
from bayesalpha.terms.core.term import Term


class GenotypeTerm(Term):
    """A term that reads genotypes."""

    _default_name = "marker"

    def __init__(
        self,
        genotypes: GenotypesLike,
        *,
        name: str | None = None,
        coding: str = "additive",
        standardize: bool = False,
        **options: Any,
    ) -> None:
        check_choice("coding", coding, ("additive", "dominance"))
        if "pedigree" in options:
            raise TypeError(
                "A marker term takes no pedigree. Wrap it, as in terms.SingleStep(term, pedigree)."
            )
        genotypes = Genotypes(genotypes)
        self._standardize = standardize
        self._name = name
        refuse_relationships(genotypes)
        self._heterozygote = heterozygote_of(genotypes) if coding == "dominance" else None
        self._source = genotypes
        self._genotypes = heterozygosity(genotypes, self._heterozygote)
        self._options = {name: value for name, value in options.items() if value is not None}

    def _suggested_name(self) -> str:
        return self._default_name if self._heterozygote is None else "dominance"

    def _usable(self, records: Records) -> Records:
        return with_genotypes(records, self._genotypes)

    def _names(self, name: str) -> Names:
        return Names(name, "marker" if name == "marker" else f"{name}_marker")

    def _join(
        self, context: Context, coded: Genotypes | None = None
    ) -> tuple[Indices, Indices, Coding]:
        """Return each record's individual, each individual's row of genotypes, and their coding.

        That is of the `coded` table, by default the genotypes. Terms with the same dimension share
        one coding.
        """
        rows, individuals = pd.factorize(genotype_rows(context.records, self._genotypes))
        model = pm.modelcontext(None)
        dim = context.names.dim
        if has_coding(model, dim):
            return rows, individuals, stored_coding(constants_of(model), dim)
        coding = learn_coding(coded or self._genotypes, individuals, self._standardize)
        store_coding(coding, dim)
        return rows, individuals, coding

    def _describe(self, context: Context, kind: str, total_variance: float) -> dict[str, Any]:
        names = context.names
        return {
            "kind": kind,
            "effects": names("marker_effects"),
            "variance": names("marker_variance"),
            "variance_unit": 1.0,
            "indicators": None,
            "dim": names.dim,
            "heterozygote": self._heterozygote,
            "total_variance": total_variance,
        }


class MarkerTerm(GenotypeTerm):
    """A regression on all markers."""

    _prediction = "markers"

    def __init__(
        self,
        genotypes: GenotypesLike,
        *,
        name: str | None = None,
        coding: str = "additive",
        standardize: bool = False,
        pairs: Iterable[tuple[Any, Any]] | None = None,
        on: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(genotypes, name=name, coding=coding, standardize=standardize, **options)
        if pairs is not None and coding != "additive":
            raise ValueError("pairs multiplies additive dosages, so it takes no other coding.")
        self._on = check_column(on)
        self._pairs = None if pairs is None else find_pairs(pairs, self._genotypes)

    def _suggested_name(self) -> str:
        usual = super()._suggested_name() if self._pairs is None else "epistasis"
        return (
            usual if self._on is None else identifier(f"{self._on}_{usual}".removesuffix("_marker"))
        )

    @abstractmethod
    def _prior(self, context: Context) -> EffectPrior:
        """Return the prior of the effects in this model."""

    def _products(self, context: Context, pairs: Indices) -> Genotypes:
        """Return the products of the pairs, and store what prediction needs to make them."""
        individuals = np.unique(genotype_rows(context.records, self._genotypes))
        parents, places = learn_parents(self._genotypes, pairs, individuals)
        store_pairs(parents, places, context.names.dim)
        return products(self._genotypes, parents, places)

    def _design(self, context: Context) -> EffectDesign:
        genotypes = self._genotypes if self._pairs is None else self._products(context, self._pairs)
        rows, individuals, coding = self._join(context, genotypes)
        matrix = encode(genotypes, individuals, coding)
        return EffectDesign(matrix, Incidence.of(rows, len(individuals)), coding.total_variance)

    def _declare(
        self, context: Context, design: EffectDesign
    ) -> tuple[TensorVariable, EffectSampler]:
        """Add the effects to the current model, and return them with their sampler."""
        is_recoded = self._standardize or self._pairs is not None or self._heterozygote is not None
        return self._prior(context)._build(EffectSet(context, design, not is_recoded))

    def _build(self, context: Context) -> BuiltTerm:
        return self._built(context, self._design(context))

    def _built(self, context: Context, design: EffectDesign) -> BuiltTerm:
        assert design.matrix is not None
        effects, sampler = self._declare(context, design)
        description = self._describe(context, self._prediction, design.total_variance)
        if sampler.flags:
            description["flags"] = sampler.flags
        return BuiltTerm(
            design.incidence.spread(genotype_product(design.matrix, effects, context.names.term)),
            sampler,
            description | {"variance": sampler.variance_name, "indicators": sampler.indicators},
            sampler.covariance(effects.name, design),
            design.incidence.all_rows,
        )
