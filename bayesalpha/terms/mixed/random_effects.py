"""Independent random effects of the levels of a factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.formulas.aliasing import independent
from bayesalpha.data.formulas.formula import RandomPart
from bayesalpha.data.joins import ByRecord, as_covariates, as_levels, by_record, check_present
from bayesalpha.data.labels import name_some
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.jit import Indices
from bayesalpha.terms.core.context import Context, Names
from bayesalpha.terms.core.sampler import BuiltTerm
from bayesalpha.terms.mixed.level_term import LevelTerm
from bayesalpha.terms.relatives.correlated import Parts, build_correlated


class Random(LevelTerm):
    """Independent normal effects of the levels of a factor, as `(1|cage)` gives in a formula.

    Parameters
    ----------
    levels : str, Series or array
        A column of `data`, or the level of each record.
    name : str, optional
        The term "cage" has `cage_effects` and `cage_variance`. By default, that of the column.
    variance, covariance : number, matrix or distribution, optional
        For one trait, and for several. With `slopes`, the covariance is between the parts.
    slopes : str or list of str, optional
        Columns of `data`. Each level then has an intercept and a slope on each, and they are
        correlated, as in lme4's `(age|cage)`. The posterior has `cage_effects` by `cage_part`,
        `cage_covariance` and `cage_correlation`. It is for one trait.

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
        slopes: str | Sequence[str] = (),
    ) -> None:
        self._slopes = [slopes] if isinstance(slopes, str) else slopes
        if not (isinstance(self._slopes, list | tuple) and all(isinstance(x, str) for x in slopes)):
            raise TypeError("slopes must be the name of a column of data, or a list of them.")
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
        if self._slopes:
            return self._with_slopes(context, rows, len(labels), description)
        design = EffectDesign(None, Incidence.of(rows, len(labels), slopes), total)
        return self._finish(context, *self._declare(context, design), design, **description)

    def _with_slopes(
        self, context: Context, rows: Indices, count: int, description: dict[str, Any]
    ) -> BuiltTerm:
        records = context.records
        names = list(self._slopes)
        if records.data is None:
            raise TypeError("slopes names columns of data, so the factory needs data=.")
        slopes = as_covariates(by_record(records.data, records, "data"), names)
        if not independent(slopes).all() or "intercept" in names:
            raise ValueError(
                f"slopes: {name_some(names)} must vary, must not follow from each other, and "
                "cannot be named 'intercept'."
            )
        columns = np.column_stack([np.ones(len(slopes)), slopes])
        products = columns.T @ columns / len(columns)
        # The default prior is then the same in any units, and from any origin.
        shape = np.linalg.inv(products) / len(products)
        incidences = [Incidence.of(rows, count, column) for column in columns.T]
        parts = Parts(pd.Index(["intercept", *names]), incidences, shape, np.ones(count))
        built, _, covariance = build_correlated(context, parts, self._priors, "slopes")
        description = built.description | description | {"slopes": names}
        return built._replace(description=description, variance=(covariance * products).sum())


class FormulaRandom(Random):
    """One random effect of a formula."""

    def __init__(self, part: RandomPart, **priors: PriorLike) -> None:
        super().__init__(None, name=part.name, **priors)
        self._random_part = part

    def _part(self, context: Context) -> tuple[RandomPart, dict[str, Any]]:
        return self._random_part, {"by": "formula", "column": self._random_part.name}
