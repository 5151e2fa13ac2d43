"""The whole numbers in which release 871945a held X. Its checkpoints have a digest of them."""

import numpy as np

from bayesalpha.kernels.genotypes.assembly import padded_width
from bayesalpha.kernels.genotypes.matrix import columns, tiles_of
from bayesalpha.kernels.genotypes.simd_loops import BYTES, PACKED
from bayesalpha.kernels.genotypes.tiles import Design

_FAR = 1000.0  # Added to every call, so that only a missing one is zero.
_MOST_MISSING = 0.25  # With more, it kept float32.


def released_arrays(design: Design) -> list[np.ndarray]:
    """Return the list of the missing calls, where each marker's part starts, and the calls."""
    form = tiles_of(design)[0].form
    size = design.n_individuals
    count = design.n_markers
    if form not in (PACKED, BYTES) or design.n_missing.sum() > _MOST_MISSING * size * count:
        return [np.empty(0, np.int32), np.zeros(count + 1, np.int64)]
    far = np.full(len(design.origins), -_FAR)
    shifted = design._replace(origins=far, steps=np.ones(len(far)))
    missing = []
    rows = []
    for j in range(count):
        (values,) = np.rint(columns(shifted, j, j + 1))
        missing.append(np.flatnonzero(values == 0.0).astype(np.int32))
        calls: np.ndarray = np.zeros(padded_width(size), np.int8)
        calls[:size] = np.where(values == 0.0, 0.0, values - _FAR)
        if form == PACKED:
            codes = (calls & 3).astype(np.uint32).reshape(-1, 16, 8)
            calls = (codes << np.arange(30, -1, -2)[:, None]).sum(axis=1).astype(np.uint32).ravel()
        rows.append(calls)
    return [np.concatenate(missing), np.cumsum([0, *map(len, missing)]), np.array(rows)]
