"""What the readers of genotypes say about the sites of a file."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesalpha.data.labels import as_unique_labels, logger, name_some


def unique_names(names: Any, places: Any, variants: Any, path: Any) -> pd.Index:
    """Return the sites' names: their own, chromosome:position, or else with the alleles."""
    table = pd.DataFrame({"name": names, "place": places, "variant": variants}, dtype=object)
    unnamed = table["name"].isna() | (table["name"] == ".")
    repeated = table["name"].duplicated(keep=False)
    if (repeated & ~unnamed).any():
        twice = name_some(table["name"][repeated & ~unnamed].unique())
        logger.warning(
            "%s: sites that share a name are named by chromosome:position instead: %s.", path, twice
        )
    found = table["name"].mask(unnamed | repeated, table["place"])
    found = found.mask(found.duplicated(keep=False), found + ":" + table["variant"])
    return as_unique_labels(found, f"{path}: marker names", "marker")


def report_skipped(path: Any, skipped: Mapping[str, Sequence[str]], n_kept: int) -> None:
    """Count the sites that were left out, by their reason, and refuse a file with no others."""
    reasons = "; ".join(
        f"{len(names):,} {why} ({name_some(names)})" for why, names in skipped.items() if names
    )
    if not n_kept:
        raise ValueError(f"{path} has no usable markers. {reasons}".strip())
    if reasons:
        logger.warning("%s: skipped sites: %s.", path, reasons)
