"""What a fit of `random_regression` says over time, in the form that `curves` reports."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import all_draws, labelled
from bayesalpha.analysis.predict import Prediction
from bayesalpha.data.labels import as_ids
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.heritability import DESIGN_VARIANCE
from bayesalpha.terms.core.stored import axis_in, likelihood_in, stored_descriptions
from bayesalpha.terms.varying.time_axis import PERIOD, TimeAxis


def has_curves(idata: Fit) -> bool:
    """Say whether a fit is of `random_regression`."""
    return "basis" in axis_in(group(idata, "constant_data"))


class RegressionCurves:
    """The curves at some times, by default over the whole span. Arrays are draws by times."""

    def __init__(self, idata: Fit, times: Any) -> None:
        self._idata = idata
        self._constants = group(idata, "constant_data")
        self._axis = TimeAxis.described(axis_in(self._constants))
        self._draws = all_draws(idata)
        self._coords = {**self._constants.coords, **posterior_of(idata).coords}
        times = self._axis.basis.default_times() if times is None else times
        self._basis = self._axis.basis.at(times)[0]
        self.times = np.array(times, float, ndmin=1)

    def _labels(self, dim: str) -> pd.Index:
        return pd.Index(self._coords[dim].values if dim in self._coords else [], dtype=str)

    def fixed(self) -> dict[str, Floats]:
        """Return the mean curve, and the curve of each fixed effect."""
        columns = self._axis.mean_columns(self.times)
        curves = {"intercept": self._draws["intercept"][:, None] * np.ones(len(self.times))}
        for k, label in enumerate(self._labels("fixed_effect")):
            effect, _, last = label.rpartition(":")
            name, shape = (
                (effect or "intercept", columns[last]) if last in columns else (label, 1.0)
            )
            shape = np.broadcast_to(shape, self.times.shape)
            curves[name] = curves.get(name, 0.0) + self._draws["fixed_effects"][:, k, None] * shape
        return curves

    def _variances(self, name: str) -> Floats:
        return np.einsum("ta,dab,tb->dt", self._basis, self._draws[name], self._basis)

    def heritability(self) -> Floats:
        """Return that of a record of weight one. It is NaN in a period without records."""
        draws = self._draws
        if "residual_variance" not in draws and not likelihood_in(self._constants).get("scores"):
            raise ValueError("The fit has no residual variance, and so no heritability.")
        noise = draws.get("residual_variance", np.ones(1))
        if noise.ndim == 2:
            places = self._labels(PERIOD).get_indexer(self._axis.periods(self.times))
            noise = np.where(places < 0, np.nan, noise[:, places])
        genetic = self._variances("genetic_covariance")
        total = (
            genetic
            + noise.reshape(len(noise), -1)
            + draws.get(DESIGN_VARIANCE, np.zeros(1))[:, None]
        )
        if "permanent_covariance" in draws:
            total += self._variances("permanent_covariance")
        return genetic / total

    def _own_permanent(self, ids: pd.Index) -> Any:
        """Return a function of a batch that gives the mean of each one's permanent curves."""
        terms = {term["name"]: term for term in stored_descriptions(self._constants)}
        if "permanent" not in terms:
            return lambda batch: 0.0
        owners = self._labels("kernel_id")[terms["permanent"]["owners"]]

        def curves(batch: Any) -> Floats:
            shares = ids[batch].to_numpy()[:, None] == owners.to_numpy()
            shares = shares / shares.sum(axis=1, keepdims=True).clip(1)
            return (shares @ self._draws["permanent_effects"] @ self._basis.T).swapaxes(0, 1)

        return curves

    def predicted(self, genotypes: Any, data: pd.DataFrame | None, prob: float) -> pd.DataFrame:
        """Return the table of `predict_curves`."""
        times = pd.Index(self.times, name="time")
        if data is not None:
            rows = data.iloc[np.arange(len(data)).repeat(len(times))]
            rows = rows.assign(**{self._axis.column: np.tile(times, len(data))})
            parts = [one.summary(prob) for one in Prediction(self._idata, genotypes, rows).values()]
            columns = {k: np.vstack([p[k] for p in parts]).reshape(len(data), -1) for k in parts[0]}
            return labelled(columns, as_ids(data.index, "data: IDs"), times)
        prediction = Prediction(self._idata, genotypes, times=self.times)
        mean = self.fixed()["intercept"]
        permanent = self._own_permanent(prediction.predictors.ids)
        parts = []
        for values in prediction.values():
            own = permanent(values.batch) if genotypes is None else 0.0
            parts.append(values._replace(draws=values.draws + mean + own).summary(prob))
        return prediction.table(parts)
