"""The slots that QTL can fill, the effects that they can have, and the prior of those.

A fit carries all of this in its constant data.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from bayesalpha.data.crosses import Cross, contrasts
from bayesalpha.kernels.dynamic.position_prior import count_sets
from bayesalpha.kernels.jit import Floats, Indices, Mask

MAX_SLOTS = 30
CONTRASTS = ("additive", "dominance")


@dataclass(frozen=True, eq=False)
class QtlSlots:
    """`following` is as in `position_prior`, and `main` and `pair` are inclusion probabilities."""

    grid: pd.DataFrame
    following: Indices
    count: int
    n_contrasts: int
    main: float
    pair: float

    @classmethod
    def for_cross(
        cls,
        cross: Cross,
        expected_qtl: float,
        expected_epistasis: float,
        max_qtl: int | None,
        min_distance: float,
    ) -> Self:
        """Return the prior of Yi et al. (2005), which has the expected numbers of QTL."""
        if not (expected_qtl > 0 and expected_epistasis >= 0 and min_distance > 0):
            raise ValueError(
                "expected_qtl and min_distance must be positive, and expected_epistasis zero or "
                f"more, not {expected_qtl}, {min_distance} and {expected_epistasis}."
            )
        total = expected_qtl + expected_epistasis
        kinds = contrasts(cross.kind).shape[1]
        least = max(math.floor(total) + 1, 1 + (expected_epistasis > 0))
        count = max(least, round(total + 3.0 * math.sqrt(total))) if max_qtl is None else max_qtl
        if not least <= count <= MAX_SLOTS:
            raise ValueError(
                f"This prior needs a bound of {max(count, least)} QTL; the most is {MAX_SLOTS}. "
                "Raise max_qtl if you gave one, or expect fewer."
            )
        # Chromosomes are laid end to end, with gaps that no spacing can bridge.
        places = cross.grid["position"] + pd.factorize(cross.grid["chromosome"])[0] * (
            1e4 + min_distance
        )
        following = np.searchsorted(places, places + min_distance * (1.0 - 1e-7))
        if not count_sets(following, count)[0, count]:
            raise ValueError(
                f"{count} QTL that are {min_distance} cM apart do not fit on this genome. Lower "
                "expected_qtl, max_qtl or min_distance."
            )
        main = 1.0 - (1.0 - expected_qtl / count) ** (1.0 / kinds)
        alone = (count - total) / (count - expected_qtl)
        pair = 1.0 - alone ** (1.0 / (kinds**2 * max(count - 1, 1)))
        return cls(cross.grid, following, count, kinds, main, pair)

    @cached_property
    def members(self) -> Indices:
        """Each effect's (slot, contrast, slot, contrast), as the kernels take them."""
        kinds = range(self.n_contrasts)
        slots = range(self.count)
        rows = [(s, a, self.count, 0) for s in slots for a in kinds]
        if self.pair:
            rows += [
                (s, a, t, b)
                for s, t in itertools.combinations(slots, 2)
                for a in kinds
                for b in kinds
            ]
        return np.array(rows)

    @property
    def is_pair(self) -> Mask:
        """Which effects are epistatic."""
        return self.members[:, 2] < self.count

    @property
    def probabilities(self) -> Floats:
        """The prior probability that each effect is included."""
        return np.where(self.is_pair, self.pair, self.main)

    @property
    def incidence(self) -> NDArray[np.int16]:
        """Effects by slots: whether the effect involves the slot."""
        return (self.members[:, [0, 2], None] == np.arange(self.count)).any(axis=1).astype(np.int16)

    def any_active(self, chosen: Any) -> Any:
        """Return the prior probability that any of `chosen` slots has an effect."""
        pairs = chosen * (self.count - chosen) + chosen * (chosen - 1) / 2
        return 1.0 - (1.0 - self.main) ** (chosen * self.n_contrasts) * (1.0 - self.any_pair(pairs))

    def any_pair(self, pairs: Any) -> Any:
        """Return the prior probability that any of so many pairs of slots interacts."""
        return 1.0 - (1.0 - self.pair) ** (pairs * self.n_contrasts**2)

    def store(self) -> None:
        """Add the dimensions and the constant data to the current model."""
        codes, names = pd.factorize(self.grid["chromosome"])
        labels = [
            f"{CONTRASTS[a]}[{s}]" + (f" x {CONTRASTS[b]}[{t}]" if t < self.count else "")
            for s, a, t, b in self.members
        ]
        coords = {
            "chromosome": names,
            "locus": range(len(codes)),
            "slot": range(self.count),
            "effect": labels,
        }
        pm.modelcontext(None).add_coords(coords | {"contrast": CONTRASTS[: self.n_contrasts]})
        pm.Data("chromosome_loci", np.bincount(codes), dims="chromosome")
        pm.Data("locus_position", self.grid["position"].to_numpy(), dims="locus")
        pm.Data("locus_following", self.following, dims="locus")
        pm.Data("prior_main_inclusion", np.full(self.n_contrasts, self.main), dims="contrast")
        pm.Data("prior_pair_inclusion", np.array(self.pair))

    @classmethod
    def stored(cls, constant_data: xr.Dataset, count: int) -> Self:
        """Return what `store` put in a fit."""
        names = np.repeat(
            constant_data["chromosome"].values, constant_data["chromosome_loci"].values
        )
        grid = pd.DataFrame(
            {"chromosome": names, "position": constant_data["locus_position"].values}
        )
        main = constant_data["prior_main_inclusion"].values
        pair = constant_data["prior_pair_inclusion"].item()
        following = constant_data["locus_following"].values.astype(np.int64)
        return cls(grid.rename_axis("locus"), following, count, len(main), float(main[0]), pair)
