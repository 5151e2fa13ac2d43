"""Experimental crosses between two inbred lines."""

import copy
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalpha.data import x_chromosome
from bayesalpha.data.genotypes import Genotypes, Labelled, unpack
from bayesalpha.data.labels import as_id, as_text, logger, name_some, quoted
from bayesalpha.data.maps import align_map
from bayesalpha.data.missing import MISSING_WORDS
from bayesalpha.data.x_chromosome import SexError, is_x
from bayesalpha.kernels.dynamic.genotype_probabilities import (
    FIRST,
    SECOND,
    THIRD,
    genotype_probabilities,
)
from bayesalpha.kernels.jit import Floats, Indicators, Indices

GENOTYPES = {"bc": ("AA", "AB"), "dh": ("AA", "BB"), "ril": ("AA", "BB"), "f2": ("AA", "AB", "BB")}
MAX_CHROMOSOME_LENGTH = 2000.0

_MISSING = ("*", "NaN", *MISSING_WORDS, *map(str.upper, MISSING_WORDS))
_TWO: list[tuple[str, ...]] = [("A", "B"), ("AA", "BB"), ("0", "2"), ("0", "1"), ("-1", "1")]
_CODES: dict[str, list[tuple[str, ...]]] = {
    "bc": [("A", "H"), ("H", "B"), ("AA", "AB"), ("BB", "BA"), ("1", "2"), *_TWO],
    "dh": _TWO,
    "ril": _TWO,
    "f2": [("A", "H", "B", "D", "C"), ("AA", "AB", "BB"), ("0", "1", "2"), ("-1", "0", "1")],
}
# In a backcross, a male whose one X is from the other line has the code of that line's homozygote.
# Like the heterozygous females he carries its allele, so he is read as they are.
_MALE_X = {("A", "H"): "B", ("H", "B"): "A", ("0", "1"): "2", ("1", "2"): "3"}
# As in R/qtl, an F2's fourth code is "not BB" and its fifth is "not AA".
_CALLS = (FIRST, SECOND, THIRD, FIRST | SECOND, SECOND | THIRD)


def _male_codes(codes: tuple[str, ...]) -> dict[str, int]:
    """Return the calls that only males have, on the X of a backcross with these two codes."""
    if codes in _MALE_X:
        return {_MALE_X[codes]: FIRST if codes[0] == "H" else SECOND}
    homozygote, heterozygote = codes
    if len(homozygote) != 2 or len(set(homozygote)) != 1 or len(heterozygote) != 2:
        return {}
    first_allele = homozygote[0]
    other = heterozygote.replace(homozygote[0], "", 1)
    return {first_allele + "Y": FIRST, other + "Y": SECOND, other * 2: SECOND}


def contrasts(kind: str) -> Floats:
    """Return Cockerham's contrasts of each genotype: additive, and in an F2 dominance."""
    if kind == "f2":
        return np.array([[-1.0, -0.5], [0.0, 0.5], [1.0, -0.5]])
    return np.array([[-1.0], [1.0]])


class Cross(Labelled):
    """The marker genotypes of a cross, and from them the genotype probabilities along its genome.

    Parameters
    ----------
    genotypes : DataFrame, Genotypes or array
        Individuals in rows. Codes are R/qtl's letters (A, H, B, and in an F2 D for "not B" and C
        for "not A"), or dosages. NaN, "-" and "*" are missing.
    map : DataFrame
        Indexed by marker, with `chromosome`, and `position` in centimorgans.
    kind : {"bc", "dh", "ril", "f2"}
        Backcross, doubled haploids, recombinant inbred lines by selfing, or intercross.
    codes : sequence, optional
        Other codes, in the order AA, AB, BB, not BB, not AA, as far as the kind has them.
    missing : code or list of codes, optional
        More codes for a missing call.
    step : float, default 1
        The spacing of the grid, in centimorgans.
    error_rate : float, default 0.0001
        The probability that a call is wrong.
    phenotypes : DataFrame, optional
    sex : str, Series or array, optional
        For the X chromosome of a backcross or an F2: a column of the phenotypes, a value for each
        individual, or one for all. Females are "female", "f" or 0, and males "male", "m" or 1. By
        default it is the column "sex", if there is one, and False ignores that. Without sexes, the
        X of an F2 is left out, and on that of a backcross a male's B counts as a female's H.
    direction : str, Series or array, optional
        Of an F2, in the same forms: 0 or "forward" if a female can be AA on the X, and 1 or
        "reverse" if she can be BB. By default it is the column "pgm". Without one, all the females
        have the one direction that their calls allow.

    Attributes
    ----------
    ids, markers, map, kind, phenotypes
    sex : Series or None
        "female" or "male", by ID.
    grid : DataFrame
        The `chromosome` and `position` of each locus, from each chromosome's first marker on.

    Examples
    --------
    >>> import bayesalpha as ba, pandas as pd
    >>> table = pd.DataFrame({"chromosome": 1, "position": [0, 10]}, index=["m1", "m2"])
    >>> cross = ba.Cross(pd.DataFrame({"m1": ["A", "H"], "m2": ["A", "-"]}), table, "bc")
    >>> cross.probabilities.shape
    (2, 11, 2)
    """

    def __init__(
        self,
        genotypes: Any,
        map: pd.DataFrame,
        kind: str,
        *,
        codes: Sequence[Any] | None = None,
        missing: Any = None,
        step: float = 1.0,
        error_rate: float = 1e-4,
        phenotypes: pd.DataFrame | None = None,
        sex: Any = None,
        direction: Any = None,
    ) -> None:
        if kind not in GENOTYPES:
            raise ValueError(f"kind must be one of {name_some(GENOTYPES)}, not {kind!r}.")
        if not (step >= 0.1 and 0.0 < error_rate < 0.5):
            raise ValueError(
                f"step must be at least 0.1 and error_rate between 0 and 0.5, not {step} and "
                f"{error_rate}."
            )
        table, ids, markers = unpack(
            genotypes.to_pandas() if isinstance(genotypes, Genotypes) else genotypes
        )
        if markers is None and isinstance(map, pd.DataFrame) and len(map) == table.shape[1]:
            markers = map.index
        self._set_labels(table.shape, ids, markers)
        self.kind = kind
        self.phenotypes = phenotypes
        self._error_rate = error_rate
        self.map = self._checked_map(map)
        absent = [missing] if np.ndim(missing) == 0 else list(missing)
        self._calls = self._decode(
            np.asarray(table, object), codes, {*_MISSING, *(as_text(c) for c in absent)}
        )
        self.sex: pd.Series | None = None
        self._groups: Indices | None = None  # On the X chromosome, if it is mapped by sex.
        self._read_sexes(sex, direction)
        self.grid = self._make_grid(step)

    def _read_sexes(self, sex: Any, direction: Any) -> None:
        """Refuse sexes that the user gave if they cannot be used, and warn of those we found."""
        on_x = self.map["chromosome"].map(is_x).to_numpy(bool)
        has_x = bool(on_x.any()) and self.kind in x_chromosome.PAIRS
        is_given = sex is not None or direction is not None
        sex = x_chromosome.column_named("sex", self.phenotypes) if sex is None and has_x else sex
        if direction is not None and (self.kind != "f2" or sex is None or sex is False):
            raise SexError("direction applies only to an F2 whose sexes are known.")
        if direction is None and self.kind == "f2":
            direction = x_chromosome.column_named("pgm", self.phenotypes)
        if sex is None or sex is False:
            return
        labels = self.ids, self.phenotypes
        try:
            males = x_chromosome.read_codes(sex, "sex", x_chromosome.SEXES, *labels)
            if has_x:
                if direction is not None:
                    codes = x_chromosome.DIRECTIONS
                    direction = x_chromosome.read_codes(direction, "direction", codes, *labels)
                calls = self._calls[on_x] if self.kind == "f2" else None
                self._groups = x_chromosome.find_groups(males, direction, calls)
            self.sex = males.map({0: "female", 1: "male"}).rename("sex")
        except SexError as error:
            if is_given:
                raise
            logger.warning("The sexes are not used for the X chromosome. %s", error)

    def _without_sex(self) -> "Cross":
        """Return the cross as it would be with sex=False."""
        other = copy.copy(self)
        other.sex = other._groups = None
        vars(other).pop("probabilities", None)
        if self.kind == "f2":
            other.grid = self.grid[~self.grid["chromosome"].map(is_x).astype(bool)]
            other.grid = other.grid.reset_index(drop=True).rename_axis("locus")
        return other

    def _checked_map(self, table: pd.DataFrame) -> pd.DataFrame:
        table = align_map(table, self.markers, required=True)
        if (largest := table["position"].abs().max()) > MAX_CHROMOSOME_LENGTH:
            raise ValueError(
                f"map: marker {quoted(table['position'].abs().idxmax())} is at {largest:g}, "
                "which looks like base pairs. Positions must be centimorgans, up to "
                f"{MAX_CHROMOSOME_LENGTH:g}."
            )
        return table

    def _decode(
        self, cells: Any, codes: Sequence[Any] | None, absent: Collection[str]
    ) -> Indicators:
        """Return the calls, with a row for each marker."""
        numbers, spellings = pd.factorize(cells.ravel())
        numbers = numbers.reshape(cells.shape)
        texts = [as_text(spelling) for spelling in spellings]
        if codes is None:
            texts = [text if text in absent else as_id(text).upper() for text in texts]
        on_x = self.map["chromosome"].map(is_x).to_numpy(bool) & (self.kind == "bc")
        counted = numbers if on_x.all() else numbers[:, ~on_x]
        weights = np.bincount(counted[counted >= 0], minlength=len(texts))
        options = _CODES[self.kind] if codes is None else [tuple(as_text(code) for code in codes)]
        least = len(GENOTYPES[self.kind])
        if len(set(options[0])) != len(options[0]) or len(options[0]) not in (
            least,
            least + 2 * (least - 2),
        ):
            raise ValueError(
                f"codes must be distinct, and one for each of {', '.join(GENOTYPES[self.kind])}."
            )
        best = max(options, key=lambda option: int(weights @ np.isin(texts, option)))
        meanings = dict.fromkeys(absent, 0) | dict(zip(best, _CALLS, strict=False))
        calls = np.array([*(meanings.get(text, -1) for text in texts), 0], np.int8)[numbers]
        if on_x.any():
            meanings = _male_codes(best) | meanings
            lookup = np.array([*(meanings.get(text, -1) for text in texts), 0], np.int8)
            calls[:, on_x] = lookup[numbers[:, on_x]]
        for row, column in np.argwhere(calls < 0)[:1]:
            raise ValueError(
                f"genotypes: marker {quoted(self.markers[column])} has the unknown code "
                f"{quoted(as_text(cells[row, column]))} for ID {quoted(self.ids[row])}. In this "
                f"{self.kind} the codes are {name_some(best)}. Check the kind, or pass codes= or "
                "missing=."
            )
        if not calls.any():
            raise ValueError("genotypes: every call is missing.")
        uniform = np.isin(np.bitwise_or.reduce(calls, axis=1), (FIRST, SECOND, THIRD))
        parents = self.ids[uniform & (np.count_nonzero(calls, axis=1) > 100)]
        if len(parents):
            logger.warning(
                "IDs %s have one genotype at every marker, as a parent would. If they are not "
                "progeny, leave them out of y.",
                name_some(parents),
            )
        return calls.T

    def _make_grid(self, step: float) -> pd.DataFrame:
        parts = []
        for name, positions in self.map.groupby("chromosome", sort=False)["position"]:
            if self.kind == "f2" and is_x(name) and self._groups is None:
                logger.warning(
                    "Left out chromosome %s, because its genotypes depend on sex. To map it, pass "
                    "sex=, such as the name of a column, or 'female' for all.",
                    name,
                )
                continue
            count = int((positions.max() - positions.min()) / step + 1e-9) + 1
            parts.append(
                pd.DataFrame(
                    {"chromosome": name, "position": positions.min() + step * np.arange(count)}
                )
            )
        if not parts:
            raise ValueError("map: an F2 needs at least one autosome.")
        return pd.concat(parts, ignore_index=True).rename_axis("locus")

    @cached_property
    def probabilities(self) -> xr.DataArray:
        """The probability of each genotype given the markers, by `id`, `locus` and `genotype`.

        On the X, a male is AA or BB in an F2, and AA or AB in a backcross.
        """
        parts = []
        for name, loci in self.grid.groupby("chromosome", sort=False)["position"]:
            on_chromosome = (self.map["chromosome"] == name).to_numpy()
            places = self.map["position"].to_numpy()[on_chromosome], loci.to_numpy()
            calls = self._calls[on_chromosome]
            if self.kind == "f2" and is_x(name):
                assert self._groups is not None
                calls = x_chromosome.as_backcross(calls, self._groups)
                pairs = genotype_probabilities(calls, *places, "bc", self._error_rate)
                parts.append(x_chromosome.as_f2(pairs, self._groups))
            else:
                parts.append(genotype_probabilities(calls, *places, self.kind, self._error_rate))
        coords = {name: ("locus", column.to_numpy()) for name, column in self.grid.items()}
        labels = {"id": self.ids.to_numpy(), "genotype": list(GENOTYPES[self.kind])}
        values = np.concatenate(parts).swapaxes(0, 1)
        return xr.DataArray(values, coords | labels, ("id", "locus", "genotype"))

    def __repr__(self) -> str:
        return (
            f"<Cross ({self.kind}): {len(self.ids):,} individuals x {len(self.markers):,} markers "
            f"on {self.grid['chromosome'].nunique()} chromosomes>"
        )
