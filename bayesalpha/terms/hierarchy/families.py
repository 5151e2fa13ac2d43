"""Family effects, and the regressions of Lande and Thompson (1990) between and within families."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.coding import Coding, centred, mean_dosages
from bayesalpha.data.formulas.formula import RandomPart
from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.joins import ByRecord, check_present, family_of_each, labelled
from bayesalpha.data.records import Records, genotype_rows
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.assembly import dense_design
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.alphabet.normal import Ridge
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.mixed.random_effects import Random

FAMILY_MEANS = "family_dosage_mean"


class Families(NamedTuple):
    """The user's `families`, and the genotypes by whose IDs a fit remembers them."""

    given: ByRecord
    genotypes: Genotypes

    def of_everyone(self, records: Records) -> pd.Series:
        """Return the family of every ID that has one, with records or not."""
        table = labelled(self.given, records, "families")
        if table.ndim != 1:
            raise ValueError("families must have one value for each individual.")
        if not (records.has_ids and self.genotypes._has_ids):
            in_order = (
                table if table.index.equals(records.given_ids) else table.reindex(records.given_ids)
            )
            table = in_order.set_axis(self.genotypes.ids)
        return family_of_each(table)

    def of_records(self, records: Records) -> pd.Series:
        """Return the family of each record."""
        ids = self.genotypes.ids[genotype_rows(records, self.genotypes)]
        families = self.of_everyone(records).reindex(ids)
        check_present(families, "families")
        return families

    def members(self, records: Records, rows: Indices) -> list[Indices]:
        """Return the individuals of each family, given each record's individual."""
        codes = np.empty(rows.max() + 1, np.int64)
        codes[rows] = pd.factorize(self.of_records(records), sort=True)[0]
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def codings(self, coding: Coding, members: list[Indices]) -> list[Coding]:
        """Return the coding that centres each family, given its rows of genotypes, and store it."""
        means = np.array([mean_dosages(self.genotypes, rows, coding) for rows in members])
        if FAMILY_MEANS not in pm.modelcontext(None).named_vars:
            pm.Data(FAMILY_MEANS, means, dims=("family", "marker"))
        return [replace(coding, means=family_means) for family_means in means]


class FamilyEffects(Random):
    """The background genetic effect of each family."""

    _role = "genetic"

    def __init__(self, families: Families, variance: PriorLike) -> None:
        super().__init__(None, name="family", variance=variance)
        self._families = families
        self._source = families.genotypes

    def _names(self, name: str) -> Names:
        return Names(name, "family")

    def _part(self, context: Context) -> tuple[RandomPart, dict[str, Any]]:
        families = self._families
        records = context.records
        part = RandomPart("families", families.of_records(records), None)
        known = {
            "families": families.of_everyone(records).to_dict(),
            "rows": families.genotypes.shape[0],
            # Those of the records, as the genotypes name them.
            "individuals": part.levels.index.tolist(),
        }
        return part, {"by": "family", "has_ids": families.genotypes._has_ids, **known}


def check_varies(total_variance: float, where: str) -> float:
    """Return the markers' total variance, and refuse none."""
    if not total_variance > 1e-20:
        raise ValueError(f"families: no marker varies {where} the families.")
    return total_variance


class _FamilyRidge(Ridge):
    _also_takes = ("marker",)

    def __init__(self, families: Families, **options: Any) -> None:
        super().__init__(families.genotypes, name=self._prediction, **options)
        self._families = families

    def _names(self, name: str) -> Names:
        return Names(name)

    def _split(
        self, context: Context
    ) -> tuple[Indices, Indices, Coding, list[Indices], list[Coding]]:
        rows, individuals, coding = self._join(context)
        members = self._families.members(context.records, rows)
        codings = self._families.codings(coding, [individuals[family] for family in members])
        return rows, individuals, coding, members, codings


class Between(_FamilyRidge):
    """The regression on the families' mean dosages."""

    _prediction = "between"

    def _design(self, context: Context) -> EffectDesign:
        _, individuals, coding, members, codings = self._split(context)
        means: Floats = (
            np.array([family.means - coding.means for family in codings]) / coding.divisors
        )
        total = (means**2).sum(axis=1) @ [len(family) / len(individuals) for family in members]
        rows = pd.factorize(self._families.of_records(context.records), sort=True)[0]
        return EffectDesign(
            dense_design(means.T),
            Incidence.of(rows, len(means)),
            check_varies(float(total), "between"),
        )


class Within(_FamilyRidge):
    """The regression on each individual's deviation from its family's mean dosages."""

    _prediction = "within"

    def _design(self, context: Context) -> EffectDesign:
        rows, individuals, coding, members, codings = self._split(context)
        matrix = np.empty((len(coding.markers), len(individuals)), np.float32)
        for family, family_coding in zip(members, codings, strict=True):
            matrix[:, family] = centred(self._genotypes, individuals[family], family_coding).T
        total = float(np.square(matrix).sum(dtype=float)) / len(individuals)
        return EffectDesign(
            dense_design(matrix),
            Incidence.of(rows, len(individuals)),
            check_varies(total, "within"),
        )
