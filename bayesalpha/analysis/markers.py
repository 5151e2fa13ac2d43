"""The table of marker effects."""

import numpy as np
import pandas as pd

from bayesalpha._compat import Fit, group
from bayesalpha.analysis.draws import labelled, stacked
from bayesalpha.kernels._jit import Floats


def _mahalanobis(idata: Fit, means: Floats) -> Floats:
    posterior, dims = group(idata, "posterior"), ("marker", "trait", "other_trait")
    source = posterior if "marker_covariance" in posterior else group(idata, "constant_data")
    factors = np.linalg.cholesky(stacked(source, "marker_covariance", *dims).mean(axis=0))
    return np.linalg.norm(np.linalg.solve(factors, means[..., None]), axis=1)


def marker_table(idata: Fit) -> pd.DataFrame:
    """Summarise the effect of each marker.

    Returns
    -------
    DataFrame
        Indexed by marker, or by marker and trait, with those of these columns that apply.

        - `effect` and `sd`: the posterior mean and sd, per unit of the coded dosage.
        - `standardized_effect`: effect / sd, or zero if the marker was never included.
        - `inclusion_probability`, in a mixture: that the effect is not zero.
        - `pleiotropy_probability`, in a multi-trait mixture: that it affects two traits or more.
        - `mahalanobis_distance`, for several traits: of the marker's mean effects from zero, under
          the posterior mean of `marker_covariance`. Gianola and Fernando (2020) plot its square.

    Examples
    --------
    >>> ba.marker_table(idata).nlargest(10, "inclusion_probability")  # doctest: +SKIP
    """
    posterior = group(idata, "posterior")
    effects = stacked(posterior, "marker_effects", "marker", "trait")
    means, sds = effects.mean(axis=0), effects.std(axis=0)
    ratios = np.divide(means, sds, out=np.zeros_like(means), where=sds > 0.0)
    columns = {"effect": means, "sd": sds, "standardized_effect": ratios}
    several = "trait" in posterior["marker_effects"].dims
    if "included" in posterior:
        included = stacked(posterior, "included", "marker", "trait")
        columns["inclusion_probability"] = included.mean(axis=0)
        if several:
            shared = included.sum(axis=2, keepdims=True, dtype=np.int16) > 1
            columns["pleiotropy_probability"] = shared.mean(axis=0)
    if several:
        columns["mahalanobis_distance"] = _mahalanobis(idata, means)
    markers = pd.Index(posterior["marker"].values, name="marker", dtype=str)
    return labelled(columns, markers, posterior)
