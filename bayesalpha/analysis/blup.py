"""Best linear unbiased prediction, without MCMC."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.analysis.draws import labelled
from bayesalpha.analysis.equations import Equations
from bayesalpha.analysis.markers import mahalanobis
from bayesalpha.analysis.predict import reliability
from bayesalpha.analysis.predictors import Predictors
from bayesalpha.data.calls import blocks
from bayesalpha.data.joins import ByRecord
from bayesalpha.data.messages import check_choice
from bayesalpha.kernels.jit import Floats
from bayesalpha.terms.core.covariance import Piece
from bayesalpha.terms.core.marker_covariance import CommonMarkerCovariance
from bayesalpha.terms.core.stored import constants_of, stored_descriptions


def _effect_columns(means: Floats, errors: Floats) -> dict[str, Floats]:
    sds = np.sqrt(errors)
    return {
        "effect": means,
        "sd": sds,
        "pev": errors,
        "t": np.divide(means, sds, out=0.0 * sds, where=sds > 0.0),
    }


def _value_columns(means: Floats, errors: Floats, prior: Floats | None) -> dict[str, Floats]:
    columns = {"mean": means, "sd": np.sqrt(errors), "pev": errors}
    return columns if prior is None else columns | {"reliability": reliability(errors, prior)}


class Blup:
    """What `blup` found. Tables of several traits have the trait as the last level of their index.

    Attributes
    ----------
    variances : dict
        The variances, covariances and correlation parameters in use, by their names in the model.
    effects : dict of DataFrame
        Each term's effects, by name: `effect`, `sd`, the prediction error variance `pev`, and
        `t` = effect / sd.
    marker_effects : DataFrame
        That of the markers. With several traits it also has `mahalanobis_distance`: that of a
        marker's effects from zero, under their covariance.
    fixed_effects : DataFrame
        The same for the intercept and the fixed effects.
    genetic_values : DataFrame
        Of the individuals with records: `mean`, `sd`, `pev` and `reliability`.
    log_likelihood : float
        The restricted log likelihood, or under method="ml" the full one.
    """

    def __init__(self, model: pm.Model, given: Mapping[str, Any], restricted: bool = True) -> None:
        self._model = model
        self._equations = Equations(model, given, restricted=restricted)
        self._system = self._equations.system
        self._values = self._equations.values
        self._solution = self._system.solve(self._values)
        self._traits = self._equations.traits
        self.log_likelihood = -0.5 * float(self._solution.deviance + self._system.constant)
        self.variances = {
            name: self._labelled(name, value) for name, value in self._equations.reported.items()
        }

    def __repr__(self) -> str:
        parts = (k if np.ndim(v) else f"{k}={v:.4g}" for k, v in self.variances.items())
        return f"<Blup at {', '.join(parts)}>"

    def _axes(self, name: str) -> list[pd.Index]:
        dims = self._model.named_vars_to_dims.get(name, ())
        return [pd.Index(self._model.coords[dim], name=dim) for dim in dims]

    def _labelled(self, name: str, value: Any) -> Any:
        axes = self._axes(name)
        return (pd.Series, pd.DataFrame)[len(axes) - 1](value, *axes) if axes else float(value)

    def _solve(self, cross: Floats, variances: Any, fixed: Mapping[str, Floats]) -> Floats:
        """Return the BLUPs and their errors, each as targets by traits.

        `fixed` has their columns of any fixed effects, by the names of those.
        """
        offset, loadings = self._equations.fixed_part(fixed) if fixed else (0.0, 0.0)
        found = self._solution.predict(cross, np.ravel(variances), loadings)
        means, errors = np.reshape(found, (2, -1, self._system.n_traits))
        return np.array([means + offset, errors])

    @cached_property
    def fixed_effects(self) -> pd.DataFrame:
        """The intercept and the fixed effects."""
        labels = pd.Index(
            ["intercept", *self._model.coords.get("fixed_effect", ())], name="fixed_effect"
        )
        return self._fixed_table(labels, self._design(np.eye(len(labels))))

    def _design(self, matrix: Floats) -> dict[str, Floats]:
        """Return columns for the intercept and the formula, by the names of their variables."""
        return {"intercept": matrix[:, :1], "fixed_effects": matrix[:, 1:]}

    def _fixed_table(self, labels: pd.Index, columns: Mapping[str, Floats]) -> pd.DataFrame:
        found = self._solve(self._system.no_cells(len(labels)), 0.0, columns)
        return labelled(_effect_columns(*found), labels, self._traits)

    @cached_property
    def effects(self) -> dict[str, pd.DataFrame]:
        """Each term's effects."""
        system = self._system
        values = self._values
        parts = dict[str, list[Floats]]()
        for k, term_covariance in enumerate(system.covariances):
            for name, rows, cross, variances in term_covariance.targets(values):
                prior = np.outer(
                    variances * np.ones(len(cross)), system.covariance(k, values).diagonal()
                )
                parts.setdefault(name, []).extend(
                    self._solve(system.cells(k, values, cross[some], rows), prior[some], {})
                    for some in blocks(len(cross), system.n_cells * system.n_traits)
                )
        between_traits = {
            term.effects: term.unit * system.covariance(k, values)
            for k, term in enumerate(system.covariances)
            if len(self._traits) and isinstance(term, CommonMarkerCovariance)
        }
        tables = {}
        for name, found in parts.items():
            axes = [axis for axis in self._axes(name) if axis.name != "trait"]
            index = axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
            columns = _effect_columns(*np.concatenate(found, axis=1))
            if name in between_traits:
                columns["mahalanobis_distance"] = mahalanobis(
                    columns["effect"], between_traits[name]
                )
            tables[name] = labelled(columns, index, self._traits)
        for name in self._equations.founders(np.arange(0)):
            labels = self._axes(name)[0]
            tables[name] = self._fixed_table(labels, {name: np.eye(len(labels))})
        return tables

    @property
    def marker_effects(self) -> pd.DataFrame:
        """The effects of the markers."""
        if "marker_effects" not in self.effects:
            raise AttributeError(
                f"The model has no marker_effects. `effects` has {', '.join(self.effects)}."
            )
        return self.effects["marker_effects"]

    @cached_property
    def genetic_values(self) -> pd.DataFrame:
        """The genetic values of the individuals with records."""
        system = self._system
        values = self._values
        ids, first, genetic = self._equations.individuals()
        cross = system.no_cells(len(ids))
        prior = np.zeros((len(ids), system.n_traits))
        for k in genetic:
            term_covariance = system.covariances[k]
            with_individuals, variances = term_covariance.of_records(values, first)
            cross += system.cells(k, values, with_individuals)
            prior += np.outer(variances, system.covariance(k, values).diagonal())
        means, errors = self._solve(cross, prior, self._equations.founders(first))
        return labelled(_value_columns(means, errors, prior), ids, self._traits)

    def _covariances(self, k: int, pieces: Iterable[Piece], count: int) -> tuple[Floats, Floats]:
        """Return that of some candidates with a term's individuals, and their variances."""
        term_covariance = self._system.covariances[k]
        values = self._values
        cross = np.zeros((count, term_covariance.incidence.size))
        variances = np.zeros(count)
        for rows, columns, matrix in pieces:
            for trained in term_covariance.pieces(columns):
                part = matrix[
                    :, trained.columns.start - columns.start : trained.columns.stop - columns.start
                ].T
                spread = term_covariance.times(values, part, trained.columns)
                cross[rows, trained.rows] += (trained.matrix @ spread).T
                variances[rows] += (part * spread).sum(axis=0)
        return cross, variances

    def predict(
        self,
        genotypes: Any = None,
        *,
        data: pd.DataFrame | None = None,
        families: ByRecord | None = None,
        fill_absent: bool = False,
        pedigree: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Return the `genetic_values` of any individuals. The parameters are those of `predict`."""
        system = self._system
        values = self._values
        constants = constants_of(self._model)
        predictors = Predictors(
            stored_descriptions(constants),
            constants,
            genotypes,
            data,
            families,
            fill_absent=fill_absent,
            pedigree=pedigree,
            samplers=self._equations.single_step,
        )
        names = [term_covariance.effects for term_covariance in system.covariances]
        parts = []
        draws = {name: np.asarray(value)[None] for name, value in values.items()}
        for batch in predictors.batches():
            cross = system.no_cells(len(batch))
            prior = np.zeros((len(batch), system.n_traits))
            fixed = {} if predictors.fixed is None else self._design(predictors.fixed[batch])
            for term in predictors.terms:
                if term.effects not in names:  # The means of founders.
                    ((_, _, fixed[term.effects]),) = term.pieces(batch)
                    continue
                k = names.index(term.effects)
                with_individuals, variances = self._covariances(k, term.pieces(batch), len(batch))
                cross += system.cells(k, values, with_individuals)
                prior += np.outer(variances, system.covariance(k, values).diagonal())
                prior += term.unseen_variances(batch, draws)
            parts.append([*self._solve(cross, prior, fixed), prior])
        means, errors, prior = np.concatenate(parts, axis=1)
        return labelled(
            _value_columns(means, errors, prior if data is None else None),
            predictors.ids,
            self._traits,
        )


def blup(model: pm.Model, *, method: str = "reml", **variances: Any) -> Blup:
    """Solve a model of normal effects without MCMC, at given variances or at estimated ones.

    A variance that the model fixes, or that is given here, is used as it is. The others are
    estimated, and their priors are ignored. The K of `hierarchical` is then a multiple of the
    identity. The intercept and the fixed effects are flat, unless the factory was given values or a
    normal prior for them.

    Parameters
    ----------
    model : pm.Model
        From `ridge`, `multitrait_ridge`, `gblup`, `hierarchical` or `lande_thompson`, or a
        `regression` on normal terms. It can have 10,000 equations: one for each trait and each
        record, or each individual and level if those are fewer.
    method : {"reml", "ml"}, default "reml"
        Restricted or plain maximum likelihood. ML understates the variances when there are many
        fixed effects, but only its likelihoods can be compared between formulas.
    **variances
        By their names in the model, such as `marker_variance=0.01` or `rho=0.5`.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> fit = ba.blup(ba.ridge(data.genotypes, data.phenotypes))
    >>> list(fit.marker_effects.columns)
    ['effect', 'sd', 'pev', 't']
    >>> fit.predict(data.genotypes).shape
    (100, 4)
    """
    check_choice("method", method, ("reml", "ml"))
    return Blup(model, variances, restricted=method == "reml")
