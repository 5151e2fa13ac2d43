"""The X chromosome of a backcross or an F2, as in R/qtl.

Each individual has one X from its F1 mother, which recombines as in a backcross. So it can have
only two genotypes. Which two depends on its group: its sex, and for an F2 female her father's X.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalpha.data.labels import as_id, as_unique_ids, logger, name_some, quoted
from bayesalpha.kernels.dynamic.genotype_probabilities import FIRST, SECOND
from bayesalpha.kernels.jit import Floats, Indicators, Indices

FEMALE, REVERSE_FEMALE, MALE = range(3)
# Each group's two genotypes, by their places among those of the cross. A male is written as if he
# were homozygous in an F2, and as a female would be in a backcross.
PAIRS = {"f2": np.array([[0, 1], [1, 2], [0, 2]]), "bc": np.array([[0, 1]] * 3)}
# In each group, what multiplies -1 for its first genotype and 1 for its second.
CONTRASTS = {
    "additive": (1.0, 1.0, 1.0),
    "additive_sex": (-1.0, -1.0, 1.0),
    "additive_direction": (-1.0, 1.0, 0.0),
}
SEXES = {"0": 0, "f": 0, "female": 0, "1": 1, "m": 1, "male": 1}
DIRECTIONS = {"0": 0, "forward": 0, "1": 1, "reverse": 1}
_MOST_IMPOSSIBLE = 0.05  # The share of the calls. Beyond it the sexes or directions are wrong.


class SexError(ValueError):
    """The sexes or the directions cannot be used."""


def is_x(chromosome: str) -> bool:
    """Say whether a name is that of the X chromosome."""
    return chromosome.upper() in ("X", "CHRX")


def column_named(name: str, phenotypes: pd.DataFrame | None) -> Any:
    """Return the heading that is `name` in any case, if there is one."""
    columns = phenotypes.columns if isinstance(phenotypes, pd.DataFrame) else ()
    return next((column for column in columns if str(column).lower() == name), None)


def read_codes(
    given: Any,
    keyword: str,
    codes: Mapping[str, int],
    ids: pd.Index,
    phenotypes: pd.DataFrame | None,
) -> pd.Series:
    """Return 0 or 1 by ID, or NaN, from a column's name, one value for all, or a value for each."""
    if isinstance(given, str) and phenotypes is not None and given in phenotypes.columns:
        given = phenotypes[given]
    if isinstance(given, Mapping | pd.Series):
        values = pd.Series(given)
        values = values.set_axis(as_unique_ids(values.index, f"{keyword}: IDs")).reindex(ids)
    elif np.ndim(given) == 0 or np.shape(given) == ids.shape:
        values = pd.Series(given, ids)
    else:
        raise SexError(f"{keyword} must be a Series by ID, or have {len(ids)} values.")
    texts = values.astype(object).map(lambda value: as_id(value).lower(), na_action="ignore")
    numbers = texts.map(codes).astype(float)
    for label, value in values[numbers.isna() & values.notna()][:1].items():
        raise SexError(
            f"{keyword}: ID {quoted(label)} has {quoted(value)}, which is none of "
            f"{', '.join(codes)}, nor the name of a column of the phenotypes."
        )
    return numbers


def _impossible(calls: Indicators, groups: Indices) -> Any:
    """Say which calls of an F2 allow neither genotype of their individual's group."""
    allowed = (1 << PAIRS["f2"]).sum(axis=1)[groups]
    return (calls != 0) & (calls & allowed == 0)


def find_groups(
    males: pd.Series, directions: pd.Series | None, calls: Indicators | None
) -> Indices:
    """Return each individual's group. `calls` are those on the X of an F2, a row for each marker.

    Without `directions`, all the females are from the one direction that their calls allow.
    """
    if males.isna().any():
        raise SexError(f"sex is missing for these IDs: {name_some(males.index[males.isna()])}.")
    if calls is None:
        return np.where(males, MALE, FEMALE)
    if directions is None:
        options = [np.where(males, MALE, female) for female in (FEMALE, REVERSE_FEMALE)]
    elif (unknown := directions.isna() & (males == 0)).any():
        raise SexError(
            f"direction is missing for these females: {name_some(males.index[unknown])}."
        )
    else:
        options = [np.where(males, MALE, np.where(directions, REVERSE_FEMALE, FEMALE))]
    groups = min(options, key=lambda option: _impossible(calls, option).sum())
    impossible = _impossible(calls, groups)
    ids = name_some(males.index[impossible.any(axis=0)])
    if impossible.sum() > _MOST_IMPOSSIBLE * np.count_nonzero(calls):
        raise SexError(
            f"{impossible.sum():,} of the {np.count_nonzero(calls):,} calls on the X do not suit "
            f"sex and direction, as for {ids}. A male is A or B. A female is A or H if her "
            "direction is 0, and H or B if it is 1."
        )
    if impossible.any():
        logger.warning(
            "%d calls on the X are read as missing, because they do not suit the sex and the "
            "direction of %s.",
            impossible.sum(),
            ids,
        )
    return groups


def as_backcross(calls: Indicators, groups: Indices) -> Indicators:
    """Return an F2's calls on the X as the first or the second genotype of each group."""
    first, second = (calls >> place & 1 for place in PAIRS["f2"][groups].T)
    return np.where(first == second, 0, np.where(first, FIRST, SECOND)).astype(np.int8)


def as_f2(probabilities: Floats, groups: Indices) -> Floats:
    """Return the probabilities of AA, AB and BB, given those of each group's two genotypes."""
    return np.einsum("lip,ipg->lig", probabilities, np.eye(3)[PAIRS["f2"][groups]])


def contrast_names(groups: Indices) -> tuple[str, ...]:
    """Return as many contrasts as there are groups, so that each group can have its own effect."""
    female, reverse, male = np.isin(range(3), groups)
    wanted = True, male and (female or reverse), female and reverse
    return tuple(name for name, is_wanted in zip(CONTRASTS, wanted, strict=True) if is_wanted)


def contrasts(kind: str, groups: Indices, names: tuple[str, ...]) -> Floats:
    """Return individuals by genotypes by contrasts."""
    signs = np.array([-1.0, 1.0]) @ np.eye(PAIRS[kind].max() + 1)[PAIRS[kind]]
    factors = np.transpose([CONTRASTS[name] for name in names])
    return (signs[:, :, None] * factors[:, None])[groups]


def group_columns(groups: Indices) -> pd.DataFrame:
    """Return the fixed effects that let each group have its own mean."""
    columns = {"sex (male)": groups == MALE, "direction (reverse)": groups == REVERSE_FEMALE}
    return pd.DataFrame(columns, dtype=float)
