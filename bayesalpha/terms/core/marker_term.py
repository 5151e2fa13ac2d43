"""What every marker term does: join the records, code the genotypes and multiply."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd
import pymc as pm

from bayesalpha.data.coding import Coding, encode, heterozygosity, heterozygote_of, learn_coding
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.records import Records, genotype_rows, with_genotypes
from bayesalpha.data.relationship_matrices import refuse_relationships
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.covariance import SharedMarkerCovariance
from bayesalpha.terms.core.stored import constants_of, store_coding, stored_coding
from bayesalpha.terms.core.term import BuiltTerm, Context, Names, Term, TermSampler, check_choice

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


RIDGE = Kind("Ridge")


def fits_eigenbasis(coded: EffectDesign, asked_by: str | None) -> bool:
    """Say whether X can be decomposed, and refuse if not and a sampler has asked for it."""
    shape = coded.incidence.size, coded.n_effects
    if asked_by and min(shape) > MAX_EIGENBASIS:
        raise ValueError(
            f"sampler={asked_by!r} needs at most {MAX_EIGENBASIS:,} individuals or markers, "
            f"and there are {shape[0]:,} and {shape[1]:,}. Use sampler='single_site'."
        )
    return min(shape) <= MAX_EIGENBASIS


def variance_name(context: Context) -> str:
    """Return the name of the variance of a term's effects, or of their covariance."""
    return context.names("marker_covariance" if len(context.records.traits) else "marker_variance")


class GenotypeTerm(Term):
    """A term that reads genotypes."""

    _default_name = "marker"

    def __init__(
        self,
        genotypes: Any,
        *,
        name: str | None = None,
        coding: str = "additive",
        standardize: bool = False,
        **options: Any,
    ) -> None:
        check_choice("coding", coding, ("additive", "dominance"))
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

    def _join(self, context: Context) -> tuple[Indices, Indices, Coding]:
        """Return each record's individual, each individual's row of genotypes, and their coding.

        Terms with the same dimension share one coding.
        """
        rows, individuals = pd.factorize(genotype_rows(context.records, self._genotypes))
        model = pm.modelcontext(None)
        dim = context.names.dim
        if dim in model.coords:
            return rows, individuals, stored_coding(constants_of(model), dim)
        coding = learn_coding(self._genotypes, individuals, self._standardize)
        store_coding(coding, dim)
        return rows, individuals, coding

    def _describe(self, context: Context, kind: str, total_variance: float) -> dict[str, Any]:
        names = context.names
        return {
            "kind": kind,
            "effects": names("marker_effects"),
            "variance": variance_name(context),
            "dim": names.dim,
            "heterozygote": self._heterozygote,
            "total_variance": total_variance,
        }


class MarkerTerm(GenotypeTerm):
    """A regression on all markers."""

    _kind = RIDGE
    _prediction = "markers"

    @abstractmethod
    def _declare(self, context: Context, coded: EffectDesign) -> tuple[Any, TermSampler]:
        """Add the effects to the current model, and return them with their block."""

    def _code(self, context: Context) -> EffectDesign:
        rows, individuals, coding = self._join(context)
        design = encode(self._genotypes, individuals, coding)
        return EffectDesign(design, Incidence.of(rows, len(individuals)), coding.total_variance)

    def _build(self, context: Context) -> BuiltTerm:
        coded = self._code(context)
        name = context.names("marker_effects")
        assert coded.matrix is not None
        effects, block = self._declare(context, coded)
        component = SharedMarkerCovariance(name, variance_name(context), coded, context.guess())
        component.is_normal = self._kind == RIDGE
        component.names = context.names
        return BuiltTerm(
            coded.incidence.spread(genotype_product(coded.matrix, effects, context.names.term)),
            block,
            self._describe(context, self._prediction, coded.total_variance),
            component,
            coded.incidence.all_rows,
        )
