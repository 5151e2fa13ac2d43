"""The fixed effects of a formula."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from bayesalpha.data.formulas.aliasing import independent
from bayesalpha.data.formulas.columns import MAX_FIXED
from bayesalpha.data.formulas.formula import Formula
from bayesalpha.data.labels import name_some
from bayesalpha.data.messages import warn
from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import Known, NormalPrior, Prior, PriorLike, declare
from bayesalpha.distributions.trait_priors import as_means_prior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.slots import Slot
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.normal.fixed_effects import FixedShift
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.mixed.intercept import PRIOR_SDS


def without_aliased(table: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Return the columns that the records can tell apart, and their places. Warn of the others."""
    kept = independent(table.to_numpy())
    if not kept.all():
        warn(
            "Dropped fixed effects that are aliased with the intercept or with earlier ones: "
            f"{name_some(table.columns[~kept])}.",
        )
    return table.loc[:, kept], np.flatnonzero(kept).tolist()


def fixed_columns(formula: Formula, kept: list[int], data: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that were not dropped as aliased, and warn if that choice matters."""
    table = formula.fixed(data)
    if len(kept) < table.shape[1] and (doubtful := ~formula.is_estimable(data)).any():
        warn(
            "Some fixed effects were aliased in the fit, but are not in these rows, so their "
            f"predictions are arbitrary: {name_some(data.index[doubtful].unique())}."
        )
    return table.iloc[:, kept]


def inflations(design: Floats) -> Floats:
    """Return the standard error of each column's effect, in units of that of a plain mean."""
    root = linalg.solve_triangular(np.linalg.qr(design, "r"), np.eye(design.shape[1]))
    return np.sqrt(len(design)) * np.linalg.norm(root, axis=1)


class _FixedPart:
    def __init__(self, matrix: sparse.csr_array, effects: Slot) -> None:
        self._matrix = matrix
        self._effects = effects
        self.forget()

    def forget(self) -> None:
        self._cached_for = None

    def refresh(self) -> None:
        pass

    def get(self, point: Point) -> Floats:
        if (effects := self._effects.get(point)) is not self._cached_for:
            self._cached_for = effects
            self._values = self._matrix @ effects
        return self._values


@dataclass(frozen=True, eq=False)
class FixedSampler(TermSampler):
    """The intercept's sampler draws the fixed effects, together with the intercept."""

    matrix: Floats
    prior: Known | Prior
    is_given: bool
    standard_errors: Floats

    @property
    def variables(self) -> list[str]:
        return ["fixed_effects"]

    def connect(self, chain: ChainState) -> list[Update]:
        matrix = sparse.csr_array(self.matrix)
        chain.terms.append(_FixedPart(matrix, chain.slot("fixed_effects")))
        if chain.owns("fixed_effects") and isinstance(self.prior, NormalPrior):
            chain.anchors.append(FixedShift(chain.free("fixed_effects"), matrix, self.prior))
        return []

    def sketches(self) -> dict[str, float]:
        found = {"formula": sketch(self.matrix)}
        prior = self.prior
        if isinstance(prior, NormalPrior):
            found["the prior of fixed_effects"] = sketch(prior.probes())
        return found

    def spreads(self) -> dict[str, ArrayLike]:
        return {"fixed_effects": self.standard_errors}


class Fixed(Term):
    """The fixed columns of a formula, for one set of records.

    `variance` is that of y about them. `inflations` are the standard errors of the intercept and of
    the effects, in units of that of a plain mean.
    """

    _role = None
    _default_name = "fixed"

    def __init__(
        self, formula: Formula, table: pd.DataFrame, records: Records, prior: PriorLike
    ) -> None:
        if table.shape[1] * max(1, len(records.traits)) > MAX_FIXED:
            raise ValueError(
                f"formula has {table.shape[1]:,} fixed effects on each trait, and the limit is "
                f"{MAX_FIXED:,} in all. Make the largest factor random."
            )
        self._formula = formula
        self._prior = prior
        self.table, self._kept = without_aliased(table)
        self.inflations = inflations(np.column_stack([np.ones(len(table)), self.table]))
        columns = zip(
            np.atleast_2d(records.values.T),
            records.traits if len(records.traits) else ["y"],
            strict=True,
        )
        variances = [self._left_over(*column) for column in columns]
        self.variance = np.reshape(variances, np.shape(records.variance))[()]

    def _left_over(self, y: Floats, trait: str) -> float:
        matrix = self.table.to_numpy()[~np.isnan(y)]
        y = y[~np.isnan(y)]
        kept = independent(matrix)
        if not kept.all():
            warn(
                f"The records of {trait!r} cannot tell these fixed effects from the others, so "
                f"they rest on the prior: {name_some(self.table.columns[~kept])}.",
            )
        basis = np.linalg.qr(matrix[:, kept] - matrix[:, kept].mean(axis=0))[0]
        centred = y - y.mean()
        spare = len(y) - 1 - kept.sum()
        squares = np.sum((centred - basis @ (basis.T @ centred)) ** 2)
        if spare < 1 or squares < 1e-20 * np.sum(centred**2):
            raise ValueError(
                f"formula: the fixed effects fit {trait!r} exactly, and leave nothing to explain."
            )
        return squares / spare

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        labels = pd.Index(self.table.columns, dtype=str)
        description = {"kind": "formula", "kept": self._kept, **self._formula.description}
        if not len(labels):
            return BuiltTerm(0.0, None, description)
        pm.modelcontext(None).add_coord("fixed_effect", labels)
        sds = np.multiply.outer(self.inflations[1:], np.sqrt(context.total_variance))
        prior: Known | Prior = NormalPrior(
            pm.Normal.dist(0.0, PRIOR_SDS * sds), 0.0 * sds, (PRIOR_SDS * sds) ** -2.0
        )
        if self._prior is not None:
            prior = as_means_prior(
                self._prior, "fixed_effects", *[labels, records.traits][: sds.ndim]
            )
        effects = declare("fixed_effects", prior, None, ("fixed_effect", *records.dims[1:]))
        matrix = self.table.to_numpy()
        sampler = FixedSampler(matrix, prior, self._prior is not None, sds / np.sqrt(len(records)))
        return BuiltTerm(pt.dot(matrix, effects), sampler, description)
