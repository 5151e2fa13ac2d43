"""The draws of a dynamic fit, and regions of the genome that stand for its QTL.

Slots are exchangeable, so every result is about places on the genome, never about a slot.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.analysis.draws import stacked
from bayesalpha.kernels.dynamic.position_prior import draw_sets
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.pymc_internals.versions import Fit, group
from bayesalpha.sampling.kept import posterior_of
from bayesalpha.terms.core.curve_basis import CurveBasis
from bayesalpha.terms.dynamic.fixed_curves import FixedCurves
from bayesalpha.terms.dynamic.qtl_slots import QtlSlots

_PRIOR_DRAWS = 50_000
_SMOOTHING, _MERGING = 3.0, 30.0  # In centimorgans.


class Region(NamedTuple):
    """The loci from `start` up to `stop`, which lie on one chromosome."""

    start: int
    stop: int

    def holds(self, loci: Indices) -> Any:
        """Say which of `loci` are in the region."""
        return (self.start <= loci) & (loci < self.stop)


class QTLDraws:
    """Draws by slots (`loci`, `active`), and draws by effects (`included`, `effects`)."""

    def __init__(self, idata: Fit) -> None:
        self.posterior = posterior_of(idata)
        self.constants = group(idata, "constant_data")
        if self.constants is None or "locus_position" not in self.constants:
            raise ValueError("idata must be a whole fit of dynamic_qtl, with its constant_data.")
        self.loci = stacked(self.posterior, "qtl_loci", "slot").astype(np.int64)
        self.included = stacked(self.posterior, "included", "effect")
        self.effects = stacked(self.posterior, "qtl_effects", "effect", "coefficient")
        self.slots = QtlSlots.stored(self.constants, self.loci.shape[1])
        self.basis = CurveBasis.stored(self.constants)
        self.active = self.included @ self.slots.incidence > 0
        self.positions = self.slots.grid["position"].to_numpy()

    def values(self, name: str, *dims: str) -> Floats:
        """Return a variable's draws. A known one has a single draw."""
        return stacked(self.constants if name in self.constants else self.posterior, name, *dims)

    def fixed_curves(self) -> dict[str, Floats]:
        """Return the draws of the intercept's coefficients, and of each fixed effect's."""
        named = {"intercept": self.values("intercept", "coefficient")}
        if FixedCurves.stored(self.constants).count:
            source = self.constants if "fixed_effects" in self.constants else self.posterior
            effects = self.values("fixed_effects", "fixed_effect", "coefficient").swapaxes(0, 1)
            named |= dict(zip(source["fixed_effect"].values.tolist(), effects, strict=True))
        return named

    @cached_property
    def prior_loci(self) -> Indices:
        """Draws of the loci from their prior, which are the same for every fit of a model."""
        return draw_sets(
            self.slots.following, self.slots.count, _PRIOR_DRAWS, np.random.default_rng(0)
        )

    @cached_property
    def profile(self) -> Floats:
        """The posterior probability of a QTL at each locus."""
        return np.bincount(self.loci[self.active], minlength=len(self.positions)) / len(self.loci)

    def bayes_factor(self, probability: Any, prior: Any) -> Any:
        """Return posterior odds over prior odds. Certainty counts as half a draw short of it."""
        probability = np.minimum(probability, 1.0 - 0.5 / len(self.loci))
        with np.errstate(divide="ignore", invalid="ignore"):
            return probability / (1.0 - probability) * (1.0 - prior) / prior

    def occupied(self, region: Region) -> Any:
        """Say, for each draw, whether the region has a QTL."""
        return (region.holds(self.loci) & self.active).any(axis=1)

    def _peaks(self, loci: Indices) -> Iterator[Region]:
        """Yield each hill of one chromosome's smoothed profile, down to 2% of its height."""
        from scipy import ndimage, signal  # Slow to import.

        step = self.positions[loci[1]] - self.positions[loci[0]] if len(loci) > 1 else 1.0
        smooth = ndimage.gaussian_filter1d(self.profile[loci], _SMOOTHING / step, mode="constant")
        peaks = signal.find_peaks(np.pad(smooth, 1))[0] - 1
        valleys = [a + smooth[a:b].argmin() for a, b in itertools.pairwise(peaks)]
        for peak, start, stop in zip(peaks, [0, *valleys], [*valleys, len(loci)], strict=False):
            high = start + np.flatnonzero(smooth[start:stop] >= 0.02 * smooth[peak])
            yield Region(int(loci[high[0]]), int(loci[high[-1]]) + 1)

    def _same_qtl(self, left: Region, right: Region) -> bool:
        """Say whether two hills are near, comparable, and seldom both occupied."""
        first = self.occupied(left)
        second = self.occupied(right)
        small, large = sorted([first.mean(), second.mean()])
        gap = self.positions[right.start] - self.positions[left.stop - 1]
        apart = (first & second).mean() < 0.5 * small * large
        return bool(gap < _MERGING and small > 0.03 * large and large > 0.1 and apart)

    @cached_property
    def regions(self) -> list[Region]:
        """The candidates for QTL, in the order of the genome."""
        found: list[Region] = []
        for loci in self.slots.grid.groupby("chromosome", sort=False).indices.values():
            regions: list[Region] = []
            for region in self._peaks(loci):
                while regions and self._same_qtl(regions[-1], region):
                    region = Region(regions.pop().start, region.stop)
                regions.append(region)
            found += regions
        return sorted(found)

    def place(self, region: Region, prob: tuple[float, float]) -> dict[str, Any]:
        """Return the region's chromosome, and the median and an interval of its QTL's position."""
        places = self.positions[self.loci[region.holds(self.loci) & self.active]]
        position, lower, upper = np.quantile(places, [0.5, *prob], method="nearest")
        name = self.slots.grid["chromosome"].iloc[region.start]
        return {"chromosome": name, "position": position, "lower": lower, "upper": upper}

    def main_effects(self, region: Region) -> Floats:
        """Return the region's coefficients by contrast, in the draws where it has a QTL."""
        count = self.slots.count
        size = self.slots.n_contrasts
        mains = self.effects[:, : count * size].reshape(len(self.loci), count, size, -1)
        return np.einsum("ds,dsak->dak", region.holds(self.loci), mains)[self.occupied(region)]

    def pair_effects(self, first: Region, second: Region) -> Floats:
        """Return two regions' coefficients by both contrasts, in the draws where they interact."""
        size = self.slots.n_contrasts
        pairs = self.slots.is_pair
        s, _, t, _ = self.slots.members[pairs][:: size**2].T
        ones = first.holds(self.loci)
        twos = second.holds(self.loci)
        forward = ones[:, s] & twos[:, t]
        backward = twos[:, s] & ones[:, t]
        switched_on = self.included[:, pairs].reshape(len(ones), len(s), size**2).any(axis=2)
        draws = ((forward | backward) & switched_on).any(axis=1)
        effects = self.effects[draws][:, pairs].reshape(
            draws.sum(), len(s), size, size, self.effects.shape[2]
        )
        return np.einsum("dp,dpabk->dabk", forward[draws], effects) + np.einsum(
            "dp,dpabk->dbak", backward[draws], effects
        )
