"""Which allele each marker counts, and bringing new genotypes into line with a fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.labels import as_unique_labels, name_some, quoted
from bayesalpha.kernels.jit import Floats

_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}
_ALPHABETS = {"A, C, G and T": set("CGT"), "A and B": {"B"}, "numbers": set("1234")}


def allele_table(counted: Any, other: Any, ploidy: Any, markers: pd.Index) -> pd.DataFrame:
    """Return the table of alleles. An unknown one is "", and an unknown or mixed ploidy is NaN."""
    table = pd.DataFrame({"counted": counted, "other": other}, index=markers, dtype=object).fillna(
        ""
    )
    # PLINK writes 0, and VCF a full stop, for an allele that was never seen.
    table = (
        table.astype(str)
        .apply(lambda column: column.str.strip().str.upper())
        .replace(["0", "."], "")
    )
    return table.assign(ploidy=np.broadcast_to(np.asarray(ploidy, float), len(markers)))


def align_alleles(table: Any, markers: pd.Index) -> pd.DataFrame:
    """Return the user's table of alleles, with a row for each of `markers`."""
    if not isinstance(table, pd.DataFrame) or "counted" not in table:
        raise TypeError("alleles must be a DataFrame indexed by marker, with a column `counted`.")
    table = table.set_axis(as_unique_labels(table.index, "alleles: marker names", "marker"))
    if len(absent := markers.difference(table.index)):
        raise ValueError(f"alleles lacks these markers: {name_some(absent)}.")
    table = table.loc[markers]
    return allele_table(table["counted"], table.get("other", ""), table.get("ploidy", 2.0), markers)


class Comparison(NamedTuple):
    """Where new genotypes count a fit's other allele, and where that cannot be shown.

    An `unknown` marker has no named allele on one side. At a `stranded` one, the same letters could
    come from the other strand, which would call for the opposite choice.
    """

    flipped: NDArray[np.bool_]
    unknown: NDArray[np.bool_]
    stranded: NDArray[np.bool_]


def _alphabet(table: pd.DataFrame) -> str | None:
    """Return the way in which the alleles are named, if they show it."""
    names = set(table["counted"]) | set(table["other"])
    found = [name for name, telling in _ALPHABETS.items() if names & telling]
    return found[0] if len(found) == 1 else None


def _can_be(first: Any, second: Any, third: Any, fourth: Any) -> NDArray[np.bool_]:
    """Say where the alleles can be (first, second) and (third, fourth) both at once."""
    agree = [(x == y) | (x == "") | (y == "") for x, y in ((first, third), (second, fourth))]
    crossed = [(x == y) & (x != "") for x, y in ((first, fourth), (second, third))]
    return agree[0] & agree[1] & ~crossed[0] & ~crossed[1]


def _complement(alleles: Any) -> Any:
    return np.array([_COMPLEMENTS.get(allele, "?") for allele in alleles], object)


def compare_alleles(fitted: pd.DataFrame, new: pd.DataFrame) -> Comparison:
    """Compare the alleles of the same markers, and refuse those that cannot be the fit's."""
    old_names = _alphabet(fitted)
    new_names = _alphabet(new)
    if old_names and new_names and old_names != new_names:
        raise ValueError(
            f"genotypes names its alleles by {new_names}, and the fit by {old_names}, so none of "
            f"the {len(new):,} markers can be matched. Export both in the same way."
        )
    (a, b), (c, d) = (table[["counted", "other"]].to_numpy(object).T for table in (fitted, new))
    same = _can_be(a, b, c, d)
    turned = _can_be(a, b, d, c)
    if (wrong := np.flatnonzero(~same & ~turned)).size:
        k = wrong[0]
        now, before = (quoted(f"{x[k] or '?'}/{y[k] or '?'}") for x, y in ((c, d), (a, b)))
        raise ValueError(
            f"genotypes: the alleles of {len(wrong):,} markers are not those of the fit: "
            f"{name_some(fitted.index[wrong])}. The first has {now}, and had {before}. Are they on "
            "the other strand?"
        )
    counted = _complement(c)
    other = _complement(d)
    stranded = np.where(same, (other == a) | (counted == b), (counted == a) | (other == b))
    # An A/T or C/G marker whose letters agree with the fit's gives no cause for doubt.
    is_confirmed = same & (((a == c) & (a != "")) | ((b == d) & (b != "")))
    return Comparison(~same, same & turned, stranded & ~is_confirmed)


def assumed_ploidy(span: tuple[float, float]) -> float:
    """Return 2 for dosages whose file states no ploidy, or NaN if they cannot be a diploid's."""
    return 2.0 if span[0] >= 0.0 and span[1] <= 2.0 else np.nan


def flip_totals(new: pd.DataFrame, flipped: NDArray[np.bool_], span: tuple[float, float]) -> Floats:
    """Return what each flipped dosage is subtracted from."""
    ploidy = new["ploidy"].to_numpy()
    unknown = flipped & ~(
        (span[0] >= 0.0) & ~np.isnan(ploidy) & (span[1] <= np.nanmax(ploidy, initial=0.0))
    )
    if unknown.any():
        raise ValueError(
            f"genotypes counts the other allele at {name_some(new.index[unknown])}, but its "
            "dosages do not run from 0 to one known ploidy, so they cannot be reversed."
        )
    return np.nan_to_num(ploidy)
