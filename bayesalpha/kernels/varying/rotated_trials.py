"""The records of each environment, rotated so that its specific effects integrate out.

The lines have the kernel RR'. In one environment let M = W^(1/2) Z R, and MM' = U D U'. The rotated
records U'W^(1/2) y depend on the coefficients of R through T = U'M, whose rows are orthogonal. So
with the specific effects integrated out they are independent, with the variances
specific * D + noise. A few more rows, for which T and D are zero, stand for all that U leaves out.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesalpha.kernels.genotypes.matrix import aligned_zeros
from bayesalpha.kernels.genotypes.simd_emitter import WIDE
from bayesalpha.kernels.jit import Floats, Indices, Singles, jit
from bayesalpha.kernels.varying.slopes import Slopes

_RANK_TOLERANCE = 1e-7


class Blocks(NamedTuple):
    """Environment e has the rotated records from `starts[e]` up to `starts[e + 1]`.

    Its T' is in the columns of `design` from `offsets[e]` on, rounded to float32. Environments with
    the same lines and weights share them. `sizes` has D, and `counts` the numbers of real records.
    Each environment is padded to a multiple of `WIDE` rows, which the vector loops take at once.
    """

    design: Singles
    offsets: Indices
    starts: Indices
    sizes: Floats
    counts: Floats


def single_zeros(shape: tuple[int, ...]) -> Singles:
    """Return zeros in float32 that begin on a cache line. The sweep is then a third faster."""
    size = math.prod(shape)
    return aligned_zeros(1, size, np.float32)[0, :size].reshape(shape)


def _each(blocks: Blocks) -> Iterator[tuple[Singles, slice]]:
    """Yield each environment's T', and its rotated records."""
    spans = itertools.pairwise(blocks.starts.tolist())
    for offset, (start, stop) in zip(blocks.offsets.tolist(), spans, strict=True):
        yield blocks.design[:, offset : offset + stop - start], slice(start, stop)


def to_records(blocks: Blocks, coefficients: Floats) -> Floats:
    """Return T times each environment's column of the coefficients."""
    columns = np.ascontiguousarray(coefficients.T, np.float32)
    parts = [own @ matrix for own, (matrix, _) in zip(columns, _each(blocks), strict=True)]
    return np.concatenate(parts, dtype=float)


def to_coefficients(blocks: Blocks, values: Floats) -> Floats:
    """Return T' times each environment's rotated values, as its column."""
    singles = values.astype(np.float32)
    return np.array([matrix @ singles[rows] for matrix, rows in _each(blocks)], float).T


@jit
def grams(columns: Floats, weights: Floats, starts: Indices) -> Floats:
    """Return each environment's weighted sums of products of some columns, which are in rows."""
    found = np.empty((len(starts) - 1, len(columns), len(columns)))
    for e in range(len(found)):
        own = weights[starts[e] : starts[e + 1]]
        for a in range(len(columns)):
            left = columns[a, starts[e] : starts[e + 1]]
            for b in range(a + 1):
                right = columns[b, starts[e] : starts[e + 1]]
                total = 0.0
                for i in range(len(own)):
                    total += own[i] * left[i] * right[i]
                found[e, a, b] = total
                found[e, b, a] = total
    return found


def _rotated(root: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """Return T' and D, given the total weight of each line in one environment."""
    lines = np.flatnonzero(totals)
    matrix = root[lines] * np.sqrt(totals[lines, None])
    is_wide = len(lines) <= root.shape[1]
    sizes, vectors = linalg.eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix, driver="evd")
    kept = sizes > _RANK_TOLERANCE * sizes[-1]
    sizes, vectors = sizes[kept], vectors[:, kept]
    return (matrix.T @ vectors if is_wide else vectors * np.sqrt(sizes)), sizes


def design_bytes(n_cells: int, n_components: int) -> int:
    """Return the most memory that the rotated records of so many lines in environments take."""
    return 4 * n_cells * n_components


class RotatedTrials:
    """Rotates any values of the records, and the columns of the fixed effects.

    Only the fixed effects that are not zero in an environment count there. `fixed_slopes` says
    which effect each of the rotated columns belongs to, in each environment.
    """

    def __init__(
        self,
        root: Floats,
        lines: Indices,
        environments: Indices,
        weights: Floats,
        fixed: sparse.csr_array,
    ) -> None:
        self._root = root
        self._environments = environments
        self._weights = weights
        self._count = count = int(environments.max()) + 1
        self._cells = lines * count + environments
        self._read_fixed(fixed)
        self._spare = len(self._fixed) + 1
        self.blocks = self._lay_out(self._by_cell(weights))
        self.of_rows = np.repeat(np.arange(count), np.diff(self.blocks.starts))
        self._last_rows = self.blocks.starts[1:, None] - np.arange(self._spare, 0, -1)
        projected = [self._project(column) for column in self._fixed]
        self._projected = np.reshape(projected, (-1, len(self.of_rows)))
        self._order = np.argsort(environments, kind="stable")
        self._record_starts = np.append(0, np.bincount(environments).cumsum())

    def _read_fixed(self, fixed: sparse.csr_array) -> None:
        members = [np.flatnonzero(self._environments == e) for e in range(self._count)]
        used = [np.unique(fixed[rows].indices) for rows in members]
        width = max(map(len, used))
        shape = self._count, width
        self.fixed_slopes = Slopes(np.arange(width), np.zeros(shape, np.int64), np.zeros(shape))
        self._fixed = np.zeros((width, fixed.shape[0]))
        for e, (rows, columns) in enumerate(zip(members, used, strict=True)):
            self.fixed_slopes.unknowns[e, : len(columns)] = columns
            self.fixed_slopes.factors[e, : len(columns)] = 1.0
            self._fixed[: len(columns), rows] = fixed[rows][:, columns].toarray().T

    def _by_cell(self, values: Floats) -> Floats:
        sums = np.bincount(self._cells, values, len(self._root) * self._count)
        return np.asarray(sums, float).reshape(-1, self._count)

    def _lay_out(self, totals: Floats) -> Blocks:
        n_components = self._root.shape[1]
        patterns, of_each = np.unique(totals.T, axis=0, return_inverse=True)
        of_each = of_each.ravel()  # NumPy 2.0.0 gives a column.
        widths = np.count_nonzero(patterns, axis=1).clip(0, n_components) + self._spare
        widths += -widths % WIDE
        offsets = np.append(0, widths.cumsum())
        design = single_zeros((n_components, offsets[-1]))
        sizes = []
        for pattern, offset in zip(patterns, offsets, strict=False):
            columns, own = _rotated(self._root, pattern)
            design[:, offset : offset + len(own)] = columns
            sizes.append(np.pad(own, (0, self._spare + -(len(own) + self._spare) % WIDE)))
        sizes = [sizes[k] for k in of_each]
        starts = np.cumsum([0, *map(len, sizes)])
        counts = np.bincount(self._environments).astype(float)
        return Blocks(design, offsets[of_each], starts, np.concatenate(sizes), counts)

    def _project(self, values: Floats) -> Floats:
        """Return U'W^(1/2) values, which is D^-1 T M' W^(1/2) values. So U is never stored."""
        sums = self._root.T @ self._by_cell(self._weights * values)
        sizes = self.blocks.sizes
        return to_records(self.blocks, sums) / np.where(sizes > 0.0, sizes, 1.0)

    def leading(self, count: int) -> Floats:
        """Return the first columns of T, in rows."""
        design, offsets, starts, _, _ = self.blocks
        shifts = (offsets - starts[:-1])[self.of_rows]
        return design[:count, np.arange(starts[-1]) + shifts].astype(float)

    def rotate(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the rotated columns of the fixed effects, in rows, and the rotated values."""
        rotated = np.vstack([self._projected, self._project(values)])
        order = self._order
        columns = np.vstack([self._fixed, values]).take(order, axis=1)
        whole = grams(columns, self._weights[order], self._record_starts)
        left_out = whole - grams(rotated, np.ones(rotated.shape[1]), self.blocks.starts)
        units = np.sqrt(np.einsum("eaa->ea", whole))[:, :, None].clip(1e-150)
        sizes, vectors = np.linalg.eigh(left_out / units / units.mT)
        roots = units * vectors * np.sqrt(sizes.clip(0.0))[:, None]
        rotated[:, self._last_rows] = roots.transpose(1, 0, 2)
        return rotated[:-1], rotated[-1]
