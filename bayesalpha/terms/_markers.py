"""What every marker term does: join the records, code the genotypes and multiply."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.coding import encode, learn_coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.records import Records, genotype_rows
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.kernels._jit import Indices
from bayesalpha.kernels.design import Design
from bayesalpha.terms._base import Block, Built, Context, Term
from bayesalpha.terms._stored import store_coding

# The decomposition takes time cubic, and memory quadratic, in the smaller side of X.
MAX_EIGENBASIS = 5000


class Kind(NamedTuple):
    """What sets one letter of the alphabet apart."""

    name: str
    per_locus: bool = False  # Each marker has its own variance.
    mixed: bool = False  # The variance is multiplied by the LASSO's mixing variances.
    mixture: bool = False  # An effect can be zero.
    estimated: bool = False  # By default, the probability of that is unknown.

    def check_keywords(self, options: Mapping[str, Any], known: Collection[str], mode: str) -> None:
        """Refuse a keyword that this kind of term does not have."""
        if unknown := sorted(options.keys() - set(known)):
            raise TypeError(
                f"{self.name} for {mode} has no keyword {unknown[0]!r}. Those of its markers are: "
                f"{', '.join(known)}, standardize."
            )


class Coded(NamedTuple):
    """X, with each record's row in it unless they are one to one, and its total variance."""

    design: Design
    rows: Indices | None
    total_variance: float

    def fits_eigenbasis(self, asked_by: str | None) -> bool:
        """Say whether X can be decomposed, and refuse if not and a sampler has asked for it."""
        shape = self.design.n_individuals, len(self.design.means)
        if asked_by and min(shape) > MAX_EIGENBASIS:
            raise ValueError(
                f"sampler={asked_by!r} needs at most {MAX_EIGENBASIS:,} individuals or markers, "
                f"and there are {shape[0]:,} and {shape[1]:,}. Use sampler='single_site'."
            )
        return min(shape) <= MAX_EIGENBASIS


class MarkerTerm(Term):
    """A regression on all markers."""

    _kind: ClassVar[Kind]

    def __init__(self, genotypes: Any, *, standardize: bool = False, **options: Any) -> None:
        self._genotypes, self._standardize = Genotypes(genotypes), standardize
        self._options = {name: value for name, value in options.items() if value is not None}

    def covers(self, records: Records) -> NDArray[np.bool_]:
        return genotype_rows(records, self._genotypes) >= 0

    @abstractmethod
    def _declare(self, context: Context, coded: Coded) -> tuple[Any, Block]:
        """Add the effects to the current model, and return them with their block."""

    def build(self, context: Context) -> Built:
        rows, individuals = pd.factorize(genotype_rows(context.records, self._genotypes))
        repeated = len(individuals) < len(rows)
        coding = learn_coding(self._genotypes, individuals, self._standardize)
        design = encode(self._genotypes, individuals, coding)
        store_coding(coding)
        coded = Coded(design, rows if repeated else None, coding.total_variance)
        effects, block = self._declare(context, coded)
        genetic_values = genotype_product(design, effects)
        return Built(genetic_values[rows] if repeated else genetic_values, block, genetic_values)
