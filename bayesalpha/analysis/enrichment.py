"""What the annotations of a fit say about its markers."""

import numpy as np
import pandas as pd

from bayesalpha.analysis.draws import all_draws, interval_ends, summarised
from bayesalpha.analysis.markers import marker_term
from bayesalpha.data.labels import as_text
from bayesalpha.kernels.jit import Floats, Mask
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.terms.alphabet.ladder import IS_LISTED, RUNG, SLOPES, VALUES
from bayesalpha.terms.core.context import Names
from bayesalpha.terms.core.stored import stored_coding

_DRAWS_AT_ONCE = 64


def _variance_shares(effects: Floats, variances: Floats, members: Mask) -> Floats:
    """Return each annotation's share in each draw, but for draws in which no marker has any."""
    weights = np.column_stack([members, np.ones(len(members))]) * variances[:, None]
    starts = range(0, len(effects), _DRAWS_AT_ONCE)
    sums = np.vstack([effects[k : k + _DRAWS_AT_ONCE] ** 2 @ weights for k in starts])
    sums = sums[sums[:, -1] > 0.0]
    if not len(sums):
        raise ValueError("No annotated marker has an effect in any draw, so there are no shares.")
    return (sums[:, :-1] / sums[:, -1:]).T


def enrichment(idata: Fit, *, term: str | None = None, prob: float = 0.95) -> pd.DataFrame:
    """Return each annotation's effect, and how much more variance it has than markers.

    The *members* of a group are its markers. Those of a number are the markers above its mean.
    Markers that had no annotations are left out of the shares. Each marker's variance counts by
    itself, as var(x) * effect^2, so covariances between markers are in no share.

    Parameters
    ----------
    idata : fit
        Of a model with `annotations`.
    term : str, optional
        Which set of effects, as in `marker_table`.
    prob : float, default 0.95
        The probability of the central intervals.

    Returns
    -------
    DataFrame
        A row for each annotation, with posterior means and these columns.

        - `n_markers` and `marker_share`: the members' number, and their share of the markers.
        - `variance_share`: their share of the genetic variance.
        - `enrichment`, from `lower` to `upper`: the second share over the first. One is none.
        - `prob_enriched`: the probability that it is above one.
        - `effect`, from `effect_lower` to `effect_upper`: on the probit of having an effect, with
          the other annotations held. It is that of being in a group, or of one sd of a number.
        - In BayesR, the same for each higher class. `effect_above_0.01` is on the probit of being
          above the class 0.01, for a marker that is at least in that class.

    Examples
    --------
    >>> ba.enrichment(idata).sort_values("enrichment")  # doctest: +SKIP
    """
    interval_ends(prob)
    description = marker_term(idata, term)
    name = Names(description["name"])
    constants = group(idata, "constant_data")
    if name(VALUES) not in constants:
        raise ValueError(
            f"The term {description['name']!r} of this fit has no annotations. Pass annotations= "
            "to bayes_r, bayes_cpi, bayes_c or bayes_b."
        )
    annotations = constants[name(VALUES)].to_pandas()
    is_listed = constants[name(IS_LISTED)].values > 0
    members = annotations.to_numpy() > 0.0
    draws = all_draws(idata)
    variances = stored_coding(constants, description["dim"]).variances * is_listed
    shares = _variance_shares(draws[description["effects"]], variances, members)
    marker_shares = members[is_listed].mean(axis=0)
    ratios = summarised(shares / marker_shares[:, None], prob)
    columns = {
        "n_markers": members.sum(axis=0),
        "marker_share": marker_shares,
        "variance_share": shares.mean(axis=1),
        "enrichment": ratios["mean"],
        "lower": ratios["lower"],
        "upper": ratios["upper"],
        "prob_enriched": (shares > marker_shares[:, None]).mean(axis=1),
    }
    slopes = draws[name(SLOPES)]
    source = constants if name(SLOPES) in constants else group(idata, "posterior")
    classes = source[name(RUNG)].values if slopes.ndim == 3 else [0.0]
    for factor, of_rung in zip(classes, np.atleast_3d(slopes).T, strict=True):
        column = f"effect_above_{as_text(factor)}" if factor else "effect"
        found = summarised(of_rung, prob)
        columns[column] = found["mean"]
        columns |= {f"{column}_{end}": found[end] for end in ("lower", "upper")}
    return pd.DataFrame(columns, pd.Index(annotations.columns, name="annotation", dtype=str))
