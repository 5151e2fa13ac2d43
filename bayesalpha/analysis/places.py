"""The environments or the times at which values are wanted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalpha.data.axes import ENVIRONMENT
from bayesalpha.data.environments import (
    read_covariates,
    standardised,
    stored_covariates,
    warn_if_far,
)
from bayesalpha.data.joins import as_levels, check_present
from bayesalpha.data.labels import as_unique_labels, logger, name_some
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.varying.time_axis import TimeAxis, as_times


class Places(NamedTuple):
    """Each place is a row of `weights`, on the columns of the fit and then on any new environments.

    Every candidate is wanted at all of the places, unless `rows` gives each its own. `constants`
    has what multiplies a term that does not vary. `covariates` has the standardised ones of the
    fit's environments and of the new ones.
    """

    labels: pd.Index
    weights: Floats
    constants: Floats
    n_columns: int
    covariates: Floats | None = None
    rows: Indices | None = None

    @property
    def n_values(self) -> int:
        """The number of values of each candidate."""
        return len(self.weights) if self.rows is None else 1

    def of(self, batch: Indices, by_place: Floats) -> Floats:
        """Return something that runs over the places, as candidates (or one row) by values."""
        return by_place[None] if self.rows is None else by_place[self.rows[batch], None]

    def with_mean(self) -> "Places":
        """Return these places, and last their mean."""
        return self._replace(
            weights=np.vstack([self.weights, self.weights.mean(axis=0)]),
            constants=np.append(self.constants, self.constants.mean()),
        )

    def combined(self, weights: Floats) -> "Places":
        """Return the one place that is a weighted sum of these."""
        return self._replace(
            labels=self.labels[:0],
            weights=(weights @ self.weights)[None],
            constants=(weights @ self.constants)[None],
        )


def _environments(axis: Mapping[str, Any], wanted: Any) -> Places:
    fitted = pd.Index(axis["labels"], name=ENVIRONMENT, dtype=str)
    known = stored_covariates(axis)
    if isinstance(wanted, pd.DataFrame):
        if known is None:
            raise ValueError("environments has covariates, but the fit has none. Give their names.")
        table = read_covariates(wanted, "environments", list(known.columns))
        for label in table.index.intersection(fitted):
            if not np.allclose(table.loc[label], known.loc[label]):
                raise ValueError(
                    f"environments: {label!r} had other covariates in the fit. Give it a new name."
                )
        known = pd.concat([known.drop(table.index, errors="ignore"), table])
        wanted = table.index
    wanted = fitted if wanted is None else np.atleast_1d(np.asarray(wanted, object))
    labels = as_unique_labels(wanted, "environments", ENVIRONMENT)
    if not len(labels):
        raise ValueError("environments is empty.")
    new = labels[~labels.isin(fitted)]
    columns = fitted.append(new)
    if known is not None and len(absent := new[~new.isin(known.index)]):
        raise ValueError(
            f"The fit has no covariates for the environments {name_some(absent)}. Pass "
            "environments= a table that has them."
        )
    if known is None and len(new):
        message = "These environments are new to the fit, and count as typical of its own: %s."
        logger.warning(message, name_some(new))
    covariates = None
    if known is not None:
        warn_if_far(known.loc[new], known.loc[fitted])
        covariates = standardised(known.loc[columns], known.loc[fitted])
    weights = np.eye(len(columns))[columns.get_indexer(labels)]
    return Places(labels, weights, np.ones(len(labels)), len(fitted), covariates)


def _times(axis: Mapping[str, Any], wanted: Any) -> Places:
    basis = TimeAxis.described(axis).basis
    times = np.array(basis.default_times() if wanted is None else wanted, float, ndmin=1)
    if not len(times):
        raise ValueError("times is empty.")
    labels = pd.Index(times, name="time")
    return Places(labels, basis.at(times)[0], np.ones(len(times)), len(basis.labels))


def _column(axis: Mapping[str, Any], data: pd.DataFrame) -> pd.Series:
    if axis["column"] not in data.columns:
        what = "environment" if axis["dim"] == ENVIRONMENT else "time"
        raise ValueError(f"data has no column {axis['column']!r}, for the {what} of each row.")
    return data[axis["column"]]


def with_mean_curve(axis: Mapping[str, Any], data: pd.DataFrame) -> pd.DataFrame:
    """Return the data with the columns that the formula of a random regression reads."""
    if not axis or axis["dim"] == ENVIRONMENT:
        return data
    columns = TimeAxis.described(axis).mean_columns(as_times(_column(axis, data)))
    return data.assign(**{str(name): column.to_numpy() for name, column in columns.items()})


def places_of(
    axis: Mapping[str, Any], data: pd.DataFrame | None, environments: Any, times: Any
) -> Places | None:
    """Return the places of the rows of `data`, or else those that were asked for, or else all."""
    is_trial = axis.get("dim") == ENVIRONMENT
    if environments is not None and not is_trial:
        raise TypeError("environments needs a fit of multi_environment.")
    if times is not None and (is_trial or not axis):
        raise TypeError("times needs a fit of random_regression.")
    if not axis:
        return None
    find = _environments if is_trial else _times
    if data is None:
        return find(axis, environments if is_trial else times)
    if environments is not None or times is not None:
        raise TypeError(f"With data, each row has its own {axis['column']!r}. Give only data.")
    column = _column(axis, data)
    if is_trial:
        check_present(as_levels(column), f"data: {column.name!r}")
    rows, wanted = pd.factorize(as_levels(column) if is_trial else as_times(column))
    places = find(axis, wanted)
    return places._replace(labels=places.labels[:0], rows=rows)
