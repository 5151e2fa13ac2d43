"""Breeding values on a pedigree."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import pymc as pm

from bayesalpha.data.lineages import GroupedPedigree, Lineage
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.mixed.level_term import LevelTerm
from bayesalpha.terms.relatives.founders import declare_founder_means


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
    parent_groups : list, optional
        The parents in the pedigree that stand for groups of unknown parents. The posterior then has
        `pedigree_founder_means`, which `predict` adds to the effects by each one's share of genes.
    founder_means : numbers or distribution, optional
        Their prior. By default it is normal about zero, with two phenotypic sds.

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
        parent_groups: Iterable[Any] | None = None,
        founder_means: PriorLike = None,
    ) -> None:
        super().__init__(name, variance, covariance)
        self._pedigree = GroupedPedigree(pedigree, parent_groups)
        self._pedigree.check_groups()
        self._founder_means = founder_means
        if founder_means is not None and not len(self._pedigree.groups):
            raise TypeError("founder_means is given, but there are no parent_groups.")

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_id")

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        lineage = self._pedigree.lineage(self._pedigree.unlisted_records(records))
        ids, _, groups, recursion, diagonal = lineage
        pm.modelcontext(None).add_coord(context.names.dim, ids)
        rows = ids.get_indexer(records.ids)
        design = EffectDesign(
            None, Incidence.of(rows, len(ids)), float(diagonal[rows].mean()), recursion
        )
        built = self._finish(
            context, *self._declare(context, design), design, diagonal, by="pedigree"
        )
        return self._with_groups(context, built, lineage, rows) if len(groups) else built

    def _with_groups(
        self, context: Context, built: BuiltTerm, lineage: Lineage, rows: Indices
    ) -> BuiltTerm:
        """Add the groups' means. The records cannot tell their level from the intercept's.

        So each individual's shares of the groups count as deviations from those of the records.
        """
        names = context.names
        shares = lineage.founder_shares()[:, 1:]
        means = shares[rows].mean(axis=0)
        values, sampler = declare_founder_means(
            context, shares - means, lineage.groups, rows, self._founder_means
        )
        dims = names.dim, names("parent_group")
        description = {
            "founders": sampler.name,
            "groups": list(lineage.groups),
            "group_shares": pm.Data(names("group_shares"), shares, dims=dims).name,
            "mean_shares": means.tolist(),
        }
        return built._replace(
            values=built.values + values[rows],
            description=built.description | description,
            parts=[sampler],
        )
