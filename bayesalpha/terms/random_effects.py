"""Terms with one value for each level of a factor, or for each individual."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesalpha.data.formulas.formula import RandomPart
from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.pedigrees import as_pedigree, relationships_of
from bayesalpha.data.records import Records, advice_on_ids, genotype_rows, with_genotypes
from bayesalpha.data.relationship_matrices import RelationshipMatrix
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.distributions.priors import Prior, PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence, by_row
from bayesalpha.kernels.genotypes.matrix import dense_design
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.alphabet.normal import NormalEffects
from bayesalpha.terms.alphabet.slab import variance_name
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.covariance import LevelCovariance
from bayesalpha.terms.core.effect_sampler import EffectSampler, EffectSet
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.term import Term

_PROBES = 8


def _warn_if_confounded(context: Context, covariance: LevelCovariance) -> None:
    """Warn if the term's covariance among the records is too near that of the residuals.

    With eigenvalues k of mean one, the share of the variance that is the term's has a standard
    error of about sqrt(2 / sum((k - 1)^2)). A few probes estimate that sum, and 2 or less is no
    evidence.
    """
    model = pm.modelcontext(None)
    records = context.records
    incidence = covariance.incidence
    if model[variance_name(context)] in model.data_vars or not isinstance(context.noise, Prior):
        return
    roots = None if records.weights is None else np.sqrt(records.weights)
    probes = np.random.default_rng(0).standard_normal((len(records), _PROBES))
    probes -= probes.mean(axis=0)
    (piece,) = covariance.pieces()
    values = piece.matrix @ covariance.times(
        {}, piece.matrix.T @ incidence.gather(by_row(roots, probes))
    )
    images = by_row(roots, incidence.spread(values))
    images = images - images.mean(axis=0)
    mean = (images * probes).sum() / (probes**2).sum()
    if ((images - mean * probes) ** 2).sum() <= 2.0 * _PROBES * mean**2:
        warn(
            f"{variance_name(context)} cannot be told from that of the residuals, because hardly "
            "any records share a level or are related. Only their sum is learnt, and the priors "
            "split it. Give one of them as known, or leave the term out.",
        )


class LevelTerm(Term):
    """Normal values with one variance, or for several traits one covariance."""

    def __init__(self, name: str | None, variance: PriorLike, covariance: PriorLike) -> None:
        self._name = name
        self._priors = {"variance": variance, "covariance": covariance}

    def _declare(
        self, context: Context, design: EffectDesign
    ) -> tuple[TensorVariable, EffectSampler]:
        suited = context.for_traits("variance", "covariance")
        other = context.for_traits("covariance", "variance")
        if self._priors[other] is not None:
            raise TypeError(
                f"The {other} of {context.names.term!r} does not suit this y. Give its {suited}."
            )
        options = {} if self._priors[suited] is None else {f"marker_{suited}": self._priors[suited]}
        return NormalEffects(type(self).__name__, options)._build(EffectSet(context, design))

    def _finish(
        self,
        context: Context,
        effects: TensorVariable,
        sampler: TermSampler,
        design: EffectDesign,
        diagonal: Floats | None = None,
        root: Floats | None = None,
        **description: Any,
    ) -> BuiltTerm:
        """Return the term, given the `diagonal` of the values' covariance unless that is ones."""
        names = context.names
        variance = variance_name(context)
        description |= {"kind": "levels", "effects": effects.name, "variance": variance}
        multiples = np.ones(design.n_effects) if diagonal is None else diagonal
        description["diagonal"] = pm.Data(names("diagonal"), multiples, dims=self._dim(names)).name
        covariance = LevelCovariance(
            effects.name, variance, design, context.guess(), multiples, root
        )
        _warn_if_confounded(context, covariance)
        built = BuiltTerm(design.incidence.spread(effects), sampler, description, covariance)
        if context.genetic:
            return built._replace(individuals=design.incidence.all_rows)
        return built._replace(variance=design.total_variance * pm.modelcontext(None)[variance])

    def _dim(self, names: Names) -> str:
        return names.dim


class Random(LevelTerm):
    """Independent normal effects of the levels of a factor, as `(1|cage)` gives in a formula.

    Parameters
    ----------
    levels : str, Series or array
        A column of `data`, or the level of each record.
    name : str, optional
        The term "cage" has `cage_effects` and `cage_variance`. By default, that of the column.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> import bayesalpha as ba, numpy as np
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> plots = ba.terms.Random(np.arange(100) // 5, name="plot", variance=0.1)
    >>> model = ba.bayes_cpi(data.genotypes, data.phenotypes, terms=[plots])
    """

    _role = "random"
    _default_name = "random"

    def __init__(
        self,
        levels: ByRecord | None,
        *,
        name: str | None = None,
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        column = levels if isinstance(levels, str) else getattr(levels, "name", None)
        self._levels = levels
        self._column = column if isinstance(column, str) else None
        super().__init__(name or self._column, variance, covariance)

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_level")

    def _part(self, context: Context) -> tuple[RandomPart, dict[str, Any]]:
        """Return the records' levels, and how prediction finds those of other rows."""
        name = context.names.term
        levels = as_levels(by_record(self._levels, context.records, name))
        check_present(levels, name)
        return RandomPart(name, levels, None), {"by": "column", "column": self._column or name}

    def _build(self, context: Context) -> BuiltTerm:
        (name, levels, slopes), description = self._part(context)
        rows, labels = pd.factorize(levels, sort=True)
        total = 1.0 if slopes is None else float(np.mean(slopes**2))
        if len(labels) < 2 or not total > 0.0:
            raise ValueError(
                f"The random effect {name!r} needs two levels or more, with slopes that are not "
                f"all zero. The records have only {name_some(labels)}."
            )
        pm.modelcontext(None).add_coord(context.names.dim, labels)
        design = EffectDesign(None, Incidence.of(rows, len(labels), slopes), total)
        return self._finish(context, *self._declare(context, design), design, **description)


class FormulaRandom(Random):
    """One random effect of a formula."""

    def __init__(self, part: RandomPart, **priors: PriorLike) -> None:
        super().__init__(None, name=part.name, **priors)
        self._random_part = part

    def _part(self, context: Context) -> tuple[RandomPart, dict[str, Any]]:
        return self._random_part, {"by": "formula", "column": self._random_part.name}


class Kernel(LevelTerm):
    """Genetic values with the covariance variance * matrix, such as a relationship matrix.

    Parameters
    ----------
    matrix : DataFrame or array
        Positive semi-definite, with the IDs as its index and columns: at most 10,000. An array
        is joined to the records by position. Individuals without records are predicted.
    name : str, default "kernel"
        The posterior has `kernel_effects`, which are the values, and `kernel_variance`.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> x = data.genotypes.to_pandas().astype(float) - 1
    >>> pairs = ba.terms.Kernel((x @ x.T / 100) ** 2, name="epistasis")
    >>> model = ba.ridge(data.genotypes, data.phenotypes, terms=[pairs])
    """

    _default_name = "kernel"

    def __init__(
        self,
        matrix: pd.DataFrame | ArrayLike,
        *,
        name: str | None = None,
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        super().__init__(name, variance, covariance)
        self._what = f"the kernel {name!r}" if name else "the kernel"
        self._source = self._matrix = RelationshipMatrix(matrix, self._what)

    def _usable(self, records: Records) -> Records:
        return with_genotypes(records, self._matrix, self._what)

    def _names(self, name: str) -> Names:
        # The unknowns are the coefficients of the matrix's eigenvectors.
        return Names(name, f"{name}_component", {"marker_effects": f"{name}_coefficients"})

    def _dim(self, names: Names) -> str:
        return f"{names.term}_id"

    def _build(self, context: Context) -> BuiltTerm:
        matrix = self._matrix
        names = context.names
        model = pm.modelcontext(None)
        places = genotype_rows(context.records, matrix)
        rows, recorded = pd.factorize(places)
        total = float(matrix.root[recorded].var(axis=0).sum())
        if not total > 1e-10 * matrix.diagonal.max():
            raise ValueError(
                f"Under {self._what}, all individuals with records have the same value."
            )
        model.add_coord(names.dim, range(matrix.root.shape[1]))
        model.add_coord(self._dim(names), matrix.ids)
        design = EffectDesign(
            dense_design(matrix.root[recorded].T), Incidence.of(rows, len(recorded)), total
        )
        coefficients, sampler = self._declare(context, design)
        everyone = np.array_equal(recorded, np.arange(len(matrix.ids)))
        x: Any = design.matrix if everyone else dense_design(matrix.root.T)
        dims = (self._dim(names), *context.records.dims[1:])
        effects = pm.Deterministic(
            f"{names.term}_effects", genotype_product(x, coefficients), dims=dims
        )
        design = design._replace(matrix=None, incidence=Incidence.of(places, len(matrix.ids)))
        description: dict[str, Any] = {"by": "kernel", "has_ids": matrix._has_ids}
        return self._finish(
            context, effects, sampler, design, matrix.diagonal, matrix.root, **description
        )


class Pedigree(LevelTerm):
    """Breeding values with the covariance variance * A, where A allows for inbreeding.

    Only the sparse inverse of A is formed. An individual that the pedigree lacks is a founder.

    Parameters
    ----------
    pedigree : DataFrame
        Indexed by ID, with `sire` and `dam`, in any order, as `read_pedigree` returns. An unknown
        parent is NaN or 0. The two can be the same individual.
    name : str, default "pedigree"
        The posterior has `pedigree_effects`, for all in the pedigree, and `pedigree_variance`.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> pine = ba.datasets.load_pine()  # doctest: +SKIP
    >>> rust = pine.phenotypes["rust_bin"]  # doctest: +SKIP
    >>> background = ba.terms.Pedigree(pine.pedigree)  # doctest: +SKIP
    >>> model = ba.ridge(pine.genotypes, rust, terms=[background])  # doctest: +SKIP
    """

    _default_name = "pedigree"

    def __init__(
        self,
        pedigree: pd.DataFrame,
        *,
        name: str | None = None,
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        super().__init__(name, variance, covariance)
        self._pedigree = as_pedigree(pedigree)

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_id")

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        pedigree = self._pedigree
        listed = records.ids.isin(pedigree.index) | records.ids.isin(pedigree.to_numpy().ravel())
        if not records.has_ids or records.ids_are_row_numbers:
            raise ValueError(
                "A pedigree is joined to the records by ID, so y must be indexed by IDs."
            )
        if not listed.any():
            raise ValueError(
                "y and the pedigree have no IDs in common: y has "
                f"{name_some(records.ids.unique())}, and the pedigree has "
                f"{name_some(pedigree.index)}.{advice_on_ids(records, pedigree.index)}"
            )
        if len(founders := records.ids[~listed].unique()):
            message = "%d individuals are not in the pedigree, and are taken as founders: %s.%s"
            advice = advice_on_ids(records, pedigree.index)
            logger.warning(message, len(founders), name_some(founders), advice)
        ids, recursion, diagonal = relationships_of(pedigree, founders)
        pm.modelcontext(None).add_coord(context.names.dim, ids)
        rows = ids.get_indexer(records.ids)
        design = EffectDesign(
            None, Incidence.of(rows, len(ids)), float(diagonal[rows].mean()), recursion
        )
        return self._finish(
            context, *self._declare(context, design), design, diagonal, by="pedigree"
        )
