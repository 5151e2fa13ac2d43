"""Genetic values whose covariance is a given matrix."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike

from bayesalpha.data.keyed import check_column
from bayesalpha.data.records import Records, genotype_rows, with_genotypes
from bayesalpha.data.relationship_matrices import RelationshipMatrix
from bayesalpha.distributions.genotype_product import genotype_product
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.assembly import dense_design
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.terms.core.components import Components
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.mixed.level_term import LevelTerm


class Kernel(LevelTerm):
    """Genetic values with the covariance variance * matrix, such as a relationship matrix.

    Parameters
    ----------
    matrix : DataFrame or array
        Positive semi-definite, with the IDs as its index and columns: at most 10,000. An array
        is joined to the records by position. Individuals without records are predicted.
    name : str, default "kernel"
        The posterior has `kernel_effects`, which are the values, and `kernel_variance`.
    on : str, optional
        A column of `data` that has the IDs of the matrix, such as a hybrid's female parent. The
        term is then named after that column by default.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> x = data.genotypes.to_pandas().astype(float) - 1
    >>> squared = ba.terms.Kernel((x @ x.T / 100) ** 2, name="squared")
    >>> model = ba.ridge(data.genotypes, data.phenotypes, terms=[squared])
    """

    _default_name = "kernel"

    def __init__(
        self,
        matrix: pd.DataFrame | ArrayLike,
        *,
        name: str | None = None,
        on: str | None = None,
        variance: PriorLike = None,
        covariance: PriorLike = None,
    ) -> None:
        super().__init__(name, variance, covariance)
        self._on = check_column(on)
        self._what = f"the kernel {name!r}" if name else "the kernel"
        self._source = self._matrix = RelationshipMatrix(matrix, self._what)

    def _suggested_name(self) -> str:
        return self._default_name if self._on is None else identifier(self._on)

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
        free = coefficients.name if context.has_response else names("marker_normals")
        sampler.components = Components(free, coefficients.name, effects.name, matrix.root)
        design = design._replace(matrix=None, incidence=Incidence.of(places, len(matrix.ids)))
        description: dict[str, Any] = {"by": "kernel", "has_ids": matrix._has_ids}
        return self._finish(
            context, effects, sampler, design, matrix.diagonal, matrix.root, **description
        )
