"""Which allele each marker counts, and bringing new genotypes into line with a fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesalpha.data.labels import as_unique_labels, name_some
from bayesalpha.kernels._jit import Floats


def allele_table(counted: Any, other: Any, ploidy: Any, markers: pd.Index) -> pd.DataFrame:
    """Return the table of alleles. An unknown one is "", and an unknown or mixed ploidy is NaN."""
    table = pd.DataFrame({"counted": counted, "other": other}, index=markers, dtype=object).fillna(
        ""
    )
    # PLINK writes 0, and VCF a full stop, for an allele that was never seen.
    table = table.astype(str).apply(lambda own: own.str.strip().str.upper()).replace(["0", "."], "")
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


def find_flips(fitted: pd.DataFrame, new: pd.DataFrame) -> NDArray[np.bool_]:
    """Say where the new genotypes count the fit's other allele, and refuse alleles that differ."""
    (a, b), (c, d) = (table[["counted", "other"]].to_numpy(str).T for table in (fitted, new))

    def fit(first: Any, second: Any, third: Any, fourth: Any) -> Any:
        """Say where the alleles can be (first, second) and (third, fourth) both at once."""
        agree = [(x == y) | (x == "") | (y == "") for x, y in ((first, third), (second, fourth))]
        crossed = [(x == y) & (x != "") for x, y in ((first, fourth), (second, third))]
        return agree[0] & agree[1] & ~crossed[0] & ~crossed[1]

    same, flipped = fit(a, b, c, d), fit(a, b, d, c)
    if (wrong := np.flatnonzero(~same & ~flipped)).size:
        k = wrong[0]
        raise ValueError(
            f"genotypes: the alleles of {len(wrong):,} markers are not those of the fit: "
            f"{name_some(fitted.index[wrong])}. The first has {c[k] or '?'}/{d[k] or '?'}, and had "
            f"{a[k] or '?'}/{b[k] or '?'}. Are they on the other strand?"
        )
    return ~same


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
