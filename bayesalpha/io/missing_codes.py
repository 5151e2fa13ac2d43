"""Finding a code for missing values, such as -999 or 0, among the numbers of a trait."""

import re

import numpy as np

from bayesalpha.kernels.jit import Floats

_USUAL = (-9999, -999, -99, -9, 9, 99, 999, 9999)
_LIKE_A_CODE = re.compile(r"0|-1|-?(9{2,}(\.9+)?|8{3,}|7{3,})|-9\.9+")


def _usual_code(values: Floats) -> float | None:
    """Return a usual code that is far from the rest, is heaped, or is the one negative value."""
    rest = values[~np.isin(values, _USUAL)]
    for code in _USUAL:
        count = np.count_nonzero(values == code)
        if not count:
            continue
        if not len(rest):
            if code < 0:
                return code
            continue
        far = max(rest.min() - code, code - rest.max()) > 4 * rest.std()
        # Among measurements with decimals, one whole number does not come up again and again.
        heaped = (
            np.mean(rest != np.rint(rest)) > 0.8
            and count > 1 + 3 * np.unique(rest, return_counts=True)[1].max()
        )
        if far or heaped or code < min(0.0, rest.min()):
            return code
    return None


def _far_extreme(values: Floats) -> float | None:
    """Return the least or the greatest value if it is like a code and far from all the rest."""
    distinct = np.unique(values)
    if len(distinct) < 4:  # Such as the 0 and 1 of a binary trait.
        return None
    for code, nearest in (distinct[:2], distinct[:-3:-1]):
        rest = values[values != code]
        gap = abs(code - nearest) / rest.std() / (1 + 4 / len(distinct))  # A few values vary more.
        if _LIKE_A_CODE.fullmatch(f"{code:.15g}") and gap > 4:
            return code
        if code.is_integer() and len(values) - len(rest) > 2 and len(distinct) > 10 and gap > 10:
            return code
    return None


def suspect_code(values: Floats) -> float | None:
    """Return a value that looks like a code for missing, if a column has one."""
    values = values[np.abs(values) < 1e100]
    code = _usual_code(values)
    return _far_extreme(values) if code is None else code
