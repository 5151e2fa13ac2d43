"""Breeding values on a pedigree."""

import pandas as pd
import pymc as pm

from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.pedigrees import as_pedigree, relationships_of
from bayesalpha.data.records import advice_on_ids
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.mixed.level_term import LevelTerm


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
