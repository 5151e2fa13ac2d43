"""Breeding values on a pedigree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.joins import by_record
from bayesalpha.data.labels import logger, name_some
from bayesalpha.data.lineages import GroupedPedigree, Lineage, mothers_in
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.core.stored import store_parents
from bayesalpha.terms.mixed.level_term import LevelTerm
from bayesalpha.terms.relatives.correlated import Parts, build_correlated
from bayesalpha.terms.relatives.founders import declare_founder_means

_MATERNAL_GUESS = np.diag([2.0, 1.0]) / 3.0  # The two parts' shares of the term's variance.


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
        For one trait, and for several. With `maternal`, the covariance is between the two parts.
    maternal : bool or str, default False
        Add a maternal effect for each individual, which is correlated with its direct effect and
        acts on the records of its offspring. Text names a column of `data` that has the mother who
        reared each record's individual. The posterior has `pedigree_effects` by `pedigree_part`,
        `pedigree_covariance` and `pedigree_correlation`. It is for one trait.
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
        maternal: bool | str = False,
        parent_groups: Iterable[Any] | None = None,
        founder_means: PriorLike = None,
    ) -> None:
        super().__init__(name, variance, covariance)
        self._pedigree = GroupedPedigree(pedigree, parent_groups)
        self._pedigree.check_groups()
        self._founder_means = founder_means
        self._maternal = maternal
        if not isinstance(maternal, bool | str):
            raise TypeError(f"maternal must be True, False or a column's name, not {maternal!r}.")
        if maternal and len(self._pedigree.groups):
            raise ValueError("maternal cannot be used with parent_groups.")
        self._also_takes = ("maternal",) if maternal else ()
        if founder_means is not None and not len(self._pedigree.groups):
            raise TypeError("founder_means is given, but there are no parent_groups.")

    def _names(self, name: str) -> Names:
        return Names(name, f"{name}_id")

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        founders = self._pedigree.unlisted_records(records)
        mothers = None
        if isinstance(self._maternal, str):
            mothers = mothers_in(by_record(self._maternal, records, "maternal"))
            known = mothers.dropna()
            strangers = self._pedigree.absent(known, f"data: {self._maternal!r}")
            if len(strangers):
                message = "%d mothers are not in the pedigree, and are taken as founders: %s."
                logger.warning(message, len(strangers), name_some(strangers))
            founders = founders.append(strangers)
        lineage = self._pedigree.lineage(founders)
        ids, _, groups, recursion, diagonal = lineage
        pm.modelcontext(None).add_coord(context.names.dim, ids)
        rows = ids.get_indexer(records.ids)
        if self._maternal:
            dams = lineage.parents[rows, 1] if mothers is None else ids.get_indexer(mothers)
            return self._with_maternal(context, lineage, rows, dams)
        design = EffectDesign(
            None, Incidence.of(rows, len(ids)), float(diagonal[rows].mean()), recursion
        )
        built = self._finish(
            context, *self._declare(context, design), design, diagonal, by="pedigree"
        )
        return self._with_groups(context, built, lineage, rows) if len(groups) else built

    def _with_maternal(
        self, context: Context, lineage: Lineage, rows: Indices, dams: Indices
    ) -> BuiltTerm:
        """Return the term with both parts. The direct one is the genetic value."""
        if (dams < 0).all():
            raise ValueError("maternal needs records whose dam is known, and there are none.")
        if (dams < 0).any():
            message = "%d records have an unknown dam, and so no maternal effect: %s."
            logger.warning(message, (dams < 0).sum(), name_some(context.records.ids[dams < 0]))
        count = len(lineage.ids)
        incidences = (
            Incidence.of(rows, count),
            Incidence.of(dams.clip(0), count, (dams >= 0).astype(float)),
        )
        labels = pd.Index(["direct", "maternal"])
        parts = Parts(labels, incidences, _MATERNAL_GUESS, lineage.diagonal, lineage.recursion)
        built, effects, covariance = build_correlated(context, parts, self._priors, "maternal")
        parents = store_parents(context.names, lineage, context.names.dim)
        description = {"by": "pedigree", "maternal": self._maternal, "parents": parents}
        return built._replace(
            description=built.description | description,
            individuals=rows,
            genetic=effects[rows, 0],
            # What they add to the variance of a record (Willham 1972).
            variance=covariance[1, 1] + covariance[0, 1],
        )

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
