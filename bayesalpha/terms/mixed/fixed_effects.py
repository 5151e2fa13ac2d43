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
from bayesalpha.data.separation import warn_of_separation
from bayesalpha.distributions.priors import Known, NormalPrior, Prior, PriorLike, declare
from bayesalpha.distributions.trait_priors import as_means_prior
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.step_methods.core.chain_state import ChainState
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.likelihoods.stretches import FixedStretch
from bayesalpha.step_methods.normal.fixed_effects import FixedShift, LinearPart
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.sampler import BuiltTerm, TermSampler
from bayesalpha.terms.core.term import Term
from bayesalpha.terms.mixed.intercept import PRIOR_SDS

_BOUNDED_PRIOR_SDS = 2.5  # In place of `PRIOR_SDS`, for a scored or censored trait.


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


@dataclass(frozen=True, eq=False)
class FixedSampler(TermSampler):
    """The intercept's sampler draws the fixed effects, together with the intercept.

    The means of groups of founders are such effects too, under another `name`.
    """

    matrix: Floats
    prior: Known | Prior
    is_given: bool
    standard_errors: Floats
    is_tuned: bool
    name: str = "fixed_effects"

    @property
    def variables(self) -> list[str]:
        return [self.name]

    def connect(self, chain: ChainState) -> list[Update]:
        matrix = sparse.csr_array(self.matrix)
        part = LinearPart(matrix, chain.slot(self.name))
        chain.terms.append(part)
        if chain.owns(self.name) and isinstance(self.prior, NormalPrior):
            effects = chain.free(self.name)
            chain.anchors.append(FixedShift(effects, matrix, self.prior))
            chain.stretches += [FixedStretch(part, effects, self.prior)] * self.is_tuned
        return []

    def sketches(self) -> dict[str, float]:
        found = {"formula" if self.name == "fixed_effects" else self.name: sketch(self.matrix)}
        prior = self.prior
        if isinstance(prior, NormalPrior):
            found[f"the prior of {self.name}"] = sketch(prior.probes())
        return found

    def spreads(self) -> dict[str, ArrayLike]:
        return {self.name: self.standard_errors}


class Fixed(Term):
    """The fixed columns of a formula, for one set of records.

    `variance` is that of y about them, unless y is a score. `inflations` are the standard errors of
    the intercept and of the effects, in units of that of a plain mean.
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
        names = records.traits if len(records.traits) else ["y"]
        columns = zip(records.table.T, names, records.is_score, strict=True)
        variances = [self._left_over(*column) for column in columns]
        self.variance = np.reshape(variances, np.shape(records.variance))[()]

    def _left_over(self, y: Floats, trait: str, is_score: bool) -> float:
        matrix = self.table.to_numpy()[~np.isnan(y)]
        y = y[~np.isnan(y)]
        kept = independent(matrix)
        if not kept.all():
            warn(
                f"The records of {trait!r} cannot tell these fixed effects from the others, so "
                f"they rest on the prior: {name_some(self.table.columns[~kept])}.",
            )
        if is_score:
            return y.var(ddof=1)
        basis = np.linalg.qr(matrix[:, kept] - matrix[:, kept].mean(axis=0))[0]
        centred = y - y.mean()
        spare = len(y) - 1 - kept.sum()
        squares = np.sum((centred - basis @ (basis.T @ centred)) ** 2)
        if spare < 1 or squares < 1e-20 * np.sum(centred**2):
            raise ValueError(
                f"formula: the fixed effects fit {trait!r} exactly, and leave nothing to explain."
            )
        return squares / spare

    def _prior_sds(self, sds: Floats, records: Records) -> Floats:
        """Return the sds of the default prior, given `inflations` times those of the traits.

        Bounds alone may not stop an effect from growing without end. So a bounded trait has a
        weakly informative prior, for one step of a factor or two sds of a covariate (Gelman et al.
        2008). Like the other, it is wider where the columns are correlated.
        """
        if not records.is_bounded.any():
            return PRIOR_SDS * sds
        counts = self.table.nunique().to_numpy()
        matrix = self.table.to_numpy()
        steps = np.ptp(matrix, axis=0) / (counts - 1)
        factors = _BOUNDED_PRIOR_SDS * np.where(counts <= 3, matrix.std(axis=0) / steps, 0.5)
        return np.where(records.is_bounded, factors[:, None], PRIOR_SDS).reshape(sds.shape) * sds

    def _build(self, context: Context) -> BuiltTerm:
        records = context.records
        warn_of_separation(self._formula, records)
        labels = pd.Index(self.table.columns, dtype=str)
        description = {"kind": "formula", "kept": self._kept, **self._formula.description}
        if not len(labels):
            return BuiltTerm(0.0, None, description)
        pm.modelcontext(None).add_coord("fixed_effect", labels)
        sds = np.multiply.outer(self.inflations[1:], np.sqrt(context.total_variance))
        widths = self._prior_sds(sds, records)
        prior: Known | Prior = NormalPrior(pm.Normal.dist(0.0, widths), 0.0 * sds, widths**-2.0)
        if self._prior is not None:
            prior = as_means_prior(
                self._prior, "fixed_effects", *[labels, records.traits][: sds.ndim]
            )
        effects = declare("fixed_effects", prior, None, ("fixed_effect", *records.dims[1:]))
        matrix = self.table.to_numpy()
        errors = sds / np.sqrt(len(records))
        sampler = FixedSampler(matrix, prior, self._prior is not None, errors, context.tuned)
        return BuiltTerm(pt.dot(matrix, effects), sampler, description)
