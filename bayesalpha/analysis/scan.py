"""Least squares on one marker at a time, with which the papers compare their models."""

import numpy as np
import pandas as pd
from scipy import special

from bayesalpha.analysis.draws import labelled
from bayesalpha.data.calls import blocks
from bayesalpha.data.coding import centred, learn_coding
from bayesalpha.data.formulas.aliasing import independent
from bayesalpha.data.genotypes import GenotypesLike
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import warn
from bayesalpha.data.records import RecordsLike, check_variation, genotype_rows
from bayesalpha.kernels.jit import Floats
from bayesalpha.models.composition import formula_terms, usable_records
from bayesalpha.terms.alphabet.normal import Ridge

_ALIASED = 1e-10  # The share of a marker's variance that the fixed effects must leave.


class _Trait:
    """One trait's records, with the intercept and the fixed effects taken out."""

    def __init__(self, y: Floats, weights: Floats, fixed: Floats) -> None:
        self._seen = ~np.isnan(y)
        self._roots = np.sqrt(weights[self._seen])[:, None]
        fixed = fixed[self._seen]
        fixed = (fixed - fixed.mean(axis=0))[:, independent(fixed)]
        self._basis = np.linalg.qr(np.column_stack([np.ones(len(fixed)), fixed]) * self._roots)[0]
        self._df = len(fixed) - self._basis.shape[1] - 1
        if self._df < 1:
            raise ValueError("y has too few records to fit a marker beside the fixed effects.")
        self._y = self._left_over(y[:, None])[:, 0]

    def _left_over(self, values: Floats) -> Floats:
        weighted = values[self._seen] * self._roots
        return weighted - self._basis @ (self._basis.T @ weighted)

    def fit(self, x: Floats) -> Floats:
        """Return rows of each marker's effect, standard error, t and p-value."""
        whole = ((x[self._seen] * self._roots) ** 2).sum(axis=0)
        x = self._left_over(x)
        squares = (x**2).sum(axis=0)
        squares[squares <= _ALIASED * whole] = np.nan
        effects = self._y @ x / squares
        variances = (self._y @ self._y - effects**2 * squares).clip(0.0) / self._df
        errors = np.sqrt(variances / squares)
        with np.errstate(divide="ignore"):
            t = effects / errors
        return np.array([effects, errors, t, 2.0 * special.stdtr(self._df, -np.abs(t))])


def marker_scan(
    genotypes: GenotypesLike,
    y: RecordsLike,
    *,
    formula: str | None = None,
    data: pd.DataFrame | None = None,
    weights: ByRecord | None = None,
) -> pd.DataFrame:
    """Regress each trait on one marker at a time, by ordinary least squares.

    This is the simplest genome-wide association study. It ignores all the other markers, so among
    relatives or mixed populations its p-values are too small. Use it to compare with the shrunken
    effects of `marker_table` and `blup`.

    Parameters
    ----------
    genotypes, y
        As in `ridge` and `multitrait_ridge`. A missing call takes the marker's mean.
    formula, data, weights : optional
        As in `regression`, with fixed effects only.

    Returns
    -------
    DataFrame
        Indexed by marker, or by marker and trait: the `effect` per unit of dosage, its standard
        error `sd`, `t` and the two-sided `p_value`. They are NaN for a marker that the fixed
        effects explain.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> table = ba.marker_scan(data.genotypes, data.phenotypes)
    >>> hits = table[table["p_value"] < 0.05 / len(table)]  # Bonferroni's correction
    """
    term = Ridge(genotypes)
    genotypes = term._genotypes
    records = usable_records(y, [term], data, weights)
    check_variation(records)
    fixed, random = formula_terms(formula, records, None, "variance", None)
    if random:
        raise ValueError(
            "formula: marker_scan takes only fixed effects. For random ones, use blup."
        )
    rows, individuals = pd.factorize(genotype_rows(records, genotypes))
    if len(individuals) < len(rows):
        warn(
            "Some individuals have several records, which least squares takes as independent. So "
            "the p-values may be too small. To avoid that, scan each individual's mean."
        )
    coding = learn_coding(genotypes, individuals, standardize=False)
    table = np.empty((len(rows), 0)) if fixed is None else fixed.table.to_numpy()
    each = np.ones(len(rows)) if records.weights is None else records.weights
    traits = [_Trait(column, each, table) for column in records.table.T]
    parts = []
    for block in blocks(len(coding.markers), len(rows)):
        x = centred(genotypes, individuals, coding.reordered(block))[rows]
        parts.append(np.stack([trait.fit(x) for trait in traits], axis=2))
    columns = zip(("effect", "sd", "t", "p_value"), np.concatenate(parts, axis=1), strict=True)
    return labelled(dict(columns), coding.markers.rename("marker"), records.traits)
