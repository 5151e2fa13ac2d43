"""What the likelihoods share under which y is not the normal response itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from bayesalpha.data.censoring import cell_bounds, censored_bounds
from bayesalpha.data.records import Records
from bayesalpha.distributions.priors import PriorLike
from bayesalpha.kernels.jit import ByTrait, Floats, Indices
from bayesalpha.kernels.likelihoods.intervals import log_likelihoods
from bayesalpha.kernels.likelihoods.predictive import category_probabilities
from bayesalpha.kernels.numerics.sketch import sketch
from bayesalpha.likelihoods.normal import Normal
from bayesalpha.likelihoods.options import StudentT
from bayesalpha.likelihoods.sampler import HeldOut, LikelihoodSampler
from bayesalpha.likelihoods.scored_trait import ScoredTrait
from bayesalpha.terms.core.context import Context
from bayesalpha.terms.core.covariance import Parameters
from bayesalpha.terms.core.naming import identifier
from bayesalpha.terms.core.sampler import Start

Rows = Indices | slice
ALL_ROWS = slice(None)
_WILD_SDS = 4.0  # A record beyond so many robust sds counts as if it were there.


def _without_outliers(y: Floats) -> Floats:
    reach = _WILD_SDS * stats.median_abs_deviation(y, scale="normal")
    return np.clip(y, np.median(y) - reach, np.median(y) + reach) if reach > 0.0 else y


def _censored_moments(y: Floats, limits: Floats) -> tuple[float, float]:
    """Return the mean and the variance of the normal that best fits some censored records."""
    seen = ~np.isnan(y)
    centre = y[seen].mean()
    unit = y[seen].std()
    lower, upper = (limits[seen].T - centre) / unit
    mean, sd = stats.norm.fit(stats.CensoredData.interval_censored(lower, upper))
    return centre + unit * mean, (unit * max(sd, 0.1)) ** 2


class WithLatent(Normal):
    """It is made from the records, and what the user chose for each trait."""

    is_normal = False

    def __init__(self, records: Records, choices: Sequence[Any]) -> None:
        self._records = records
        self.has_heavy_tails = isinstance(choices[0], StudentT)
        self.scored = {
            k: ScoredTrait(self._prefix(k), labels, records.table[:, k], choices[k].last_threshold)
            for k, labels in records.categories.items()
        }
        names = [trait.name for trait in self.scored.values()]
        if len(set(names)) < len(names):
            raise ValueError("y: two scored traits differ only in punctuation. Rename one of them.")

    def _prefix(self, trait: int) -> str:
        """Return what begins the names of its variables, which is nothing for a lone score."""
        records = self._records
        return f"{identifier(records.traits[trait])}_" if len(records.categories) > 1 else ""

    def _typical(self, records: Records) -> Records:
        if self.has_heavy_tails:
            return replace(records, values=_without_outliers(records.values))
        return records

    def scale(self, y: Floats) -> tuple[ByTrait, ByTrait]:
        """Return the moments of each trait. A liability's are for now in units of its sd."""
        records = self._typical(self._records)
        means, variances = (np.array(moment, ndmin=1) for moment in super().scale(records.values))
        for k in np.flatnonzero(records.is_bounded).tolist():
            if k in self.scored:
                means[k], variances[k] = -self.scored[k].quantiles[0], 1.0
            else:
                assert records.limits is not None
                limits = records.limits.reshape(len(records), -1, 2)[:, k]
                means[k], variances[k] = _censored_moments(records.table[:, k], limits)
        return means.reshape(y.shape[1:]), variances.reshape(y.shape[1:])

    def _sampler(self, context: Context, residual_variance: PriorLike) -> LikelihoodSampler:
        for k, trait in self.scored.items():
            trait.set_scale(float(np.ravel(context.total_variance)[k]) ** 0.5)
        return super()._sampler(context, residual_variance)

    @property
    def _of_thresholds(self) -> list[str]:
        return [name for trait in self.scored.values() for name in trait.variables]

    @property
    def description(self) -> dict[str, Any]:
        scores = [{"trait": k, **trait.description} for k, trait in self.scored.items()]
        return {"name": self.title, "scores": scores, "auxiliary": self._of_thresholds}

    def sketches(self) -> dict[str, float]:
        records = self._records
        found = super().sketches()
        if records.limits is not None:
            gaps = np.abs(records.limits - records.values[..., None])
            found["the censoring"] = sketch(np.nan_to_num(gaps, posinf=-1.0))
        if records.groups is not None:
            found["residual_groups"] = sketch(records.groups.factorize(sort=True)[0] + 1.0)
        return found

    def start(self, heritability: float, rng: np.random.Generator) -> Start:
        start = super().start(heritability, rng)
        for trait in self.scored.values():
            start |= trait.start(rng)
        return start

    def bounds(self, y: Floats, values: Parameters, rows: Rows = ALL_ROWS) -> tuple[Floats, Floats]:
        """Return those of the response of some rows of y in one draw, as records by traits."""
        cuts = {k: trait.cuts_in(values) for k, trait in self.scored.items()}
        limits = self._records.limits
        return cell_bounds(y[rows], None if limits is None else limits[rows], cuts)

    def observe(self, response: Floats, values: Parameters) -> Floats:
        y = response.copy()
        for k, trait in self.scored.items():
            categories = np.searchsorted(values[trait.name], response[:, k])
            y[:, k] = np.where(np.isnan(response[:, k]), np.nan, categories)
        return y

    def _scores_of(
        self, records: Records, trait: int, normals: Sequence[Floats], draws: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Score one trait of some records, given the means and sds of its response by draw."""
        means, sds = normals
        lower, upper = (
            side.reshape(len(records), -1)[:, trait]
            for side in censored_bounds(records.values, records.limits)
        )
        found = {"expected": means.mean(axis=1), "brier": np.full(len(records), np.nan)}
        ends = lower[:, None], upper[:, None]
        if trait in self.scored:
            cuts = self.scored[trait].cuts_in(draws)
            categories = np.nan_to_num(lower).astype(int)
            ends = cuts.T[categories], cuts.T[categories + 1]
            below = category_probabilities(means, sds, cuts[:, 1:-1]).cumsum(axis=1)[:, :-1]
            is_below = categories[:, None] <= np.arange(below.shape[1])
            found["brier"] = ((below - is_below) ** 2).mean(axis=1)
            found["expected"] = (1.0 - below).sum(axis=1)
        densities = special.logsumexp(log_likelihoods(means, sds, *ends), axis=1)
        found["elpd"] = np.where(np.isnan(lower), np.nan, densities - np.log(means.shape[1]))
        if self._records.is_bounded[trait]:
            found |= {"lower": lower, "upper": upper}
        return found

    def held_out_scores(self, held_out: HeldOut, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        means, sds = self._held_out_normals(held_out, draws)
        found: dict[str, Floats] = {}
        for k in held_out.hidden:
            normals = means[..., k], sds[..., k]
            for name, scores in self._scores_of(held_out.records, k, normals, draws).items():
                found.setdefault(name, np.full(held_out.unseen.shape, np.nan))[:, k] = scores
        return found
