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
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from bayesalpha.data.crosses import Cross, contrasts
from bayesalpha.data.x_chromosome import contrast_names, is_x
from bayesalpha.kernels.dynamic.position_prior import count_sets
from bayesalpha.kernels.jit import Floats, Indices, Mask
from bayesalpha.terms.core.stored import read_json, store_json

MAX_SLOTS = 30
CONTRASTS = ("additive", "dominance")
X_CONTRASTS = "x_contrasts"


@dataclass(frozen=True, eq=False)
class QtlSlots:
    """`following` is as in `position_prior`, and `main` and `pair` are inclusion probabilities.

    The X has its own `x_contrasts`, unless it is coded as an autosome is. A slot has room for the
    larger number of contrasts, and `main` and `pair` hold where it uses them all. Elsewhere they
    are higher, so that the probability of any effect is the same at every locus.
    """

    grid: pd.DataFrame
    following: Indices
    count: int
    contrasts: tuple[str, ...]
    x_contrasts: tuple[str, ...]
    main: float
    pair: float

    @classmethod
    def for_cross(
        cls,
        cross: Cross,
        individuals: Indices,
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
        names = CONTRASTS[: contrasts(cross.kind).shape[1]]
        x_names = () if cross._groups is None else contrast_names(cross._groups[individuals])
        x_names = () if x_names == names else x_names
        kinds = max(len(names), len(x_names))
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
        return cls(cross.grid, following, count, names, x_names, main, pair)

    @property
    def n_contrasts(self) -> int:
        """The most that a locus has."""
        return max(len(self.contrasts), len(self.x_contrasts))

    @cached_property
    def on_x(self) -> Indices:
        """One for each locus that has the `x_contrasts`, and zero for the others."""
        return self.grid["chromosome"].map(is_x).to_numpy(np.int64) * bool(self.x_contrasts)

    @property
    def widths(self) -> Indices:
        """The number of contrasts at each locus."""
        return np.array([len(self.contrasts), len(self.x_contrasts)])[self.on_x]

    def contrasts_at(self, locus: int) -> tuple[str, ...]:
        """Return the names of a locus's contrasts."""
        return self.x_contrasts if self.on_x[locus] else self.contrasts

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
    def chances(self) -> Floats:
        """The prior probability of an effect, by its slots' widths. A main effect's second is 0."""
        shares = self.n_contrasts / np.maximum(np.arange(self.n_contrasts + 1.0), 1.0)
        table = 1.0 - (1.0 - self.pair) ** np.outer(shares, shares)
        table[:, 0] = 1.0 - (1.0 - self.main) ** shares
        return table

    def probabilities(self, loci: TensorVariable) -> TensorVariable | Floats:
        """Return the prior probability that each effect is included, given the slots' loci."""
        if np.ptp(self.widths) == 0:
            return np.where(self.is_pair, self.pair, self.main)
        widths = pt.concatenate([pt.constant(self.widths)[loci], np.zeros(1, np.int64)])
        s, a, t, b = self.members.T
        is_possible = pt.lt(a, widths[s]) & pt.lt(b, pt.maximum(widths[t], 1))
        return pt.constant(self.chances)[widths[s], widths[t]] * is_possible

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
        both = itertools.zip_longest(self.contrasts, self.x_contrasts)
        kinds = ["/".join(dict.fromkeys(filter(None, pair))) for pair in both]
        labels = [
            f"{kinds[a]}[{s}]" + (f" x {kinds[b]}[{t}]" if t < self.count else "")
            for s, a, t, b in self.members
        ]
        coords = {
            "chromosome": names,
            "locus": range(len(codes)),
            "slot": range(self.count),
            "effect": labels,
        }
        pm.modelcontext(None).add_coords(coords | {"contrast": kinds})
        pm.Data("chromosome_loci", np.bincount(codes), dims="chromosome")
        pm.Data("locus_position", self.grid["position"].to_numpy(), dims="locus")
        pm.Data("locus_following", self.following, dims="locus")
        pm.Data("prior_main_inclusion", np.full(self.n_contrasts, self.main), dims="contrast")
        pm.Data("prior_pair_inclusion", np.array(self.pair))
        if self.x_contrasts:
            store_json(X_CONTRASTS, [self.contrasts, self.x_contrasts])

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
        kinds: Any = CONTRASTS[: len(main)], ()
        if X_CONTRASTS in constant_data:
            kinds = map(tuple, read_json(constant_data[X_CONTRASTS]))
        autosomal, on_x = kinds
        return cls(
            grid.rename_axis("locus"), following, count, autosomal, on_x, float(main[0]), pair
        )
