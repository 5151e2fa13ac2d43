"""Independent random effects of the levels of a factor."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.formulas.formula import RandomPart
from bayesalpha.data.joins import ByRecord, as_levels, by_record, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.mixed.level_term import LevelTerm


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
