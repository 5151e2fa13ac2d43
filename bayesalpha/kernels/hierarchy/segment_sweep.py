"""Gibbs sampling of correlated marker effects, a segment of neighbours at a time."""

from typing import NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.matrix import (
    add_columns,
    add_products,
    aligned_zeros,
    columns,
    padded,
)
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import Floats, Indices, jit
from bayesalpha.kernels.numerics.small_matrices import cross, draw_from_precision


class Segments(NamedTuple):
    """Where each segment of markers begins and the last ends, and the chromosome of each."""

    starts: Indices
    chromosomes: Indices

    @classmethod
    def of(cls, chromosome_starts: Indices, most: int) -> "Segments":
        """Return nearly equal segments of at `most` markers, each on one chromosome."""
        sizes = np.diff(chromosome_starts)
        counts = -(-sizes // most)
        parts = zip(chromosome_starts, sizes, counts, strict=False)
        starts = [first + np.arange(count) * size // count for first, size, count in parts]
        return cls(
            np.concatenate([*starts, chromosome_starts[-1:]]), np.arange(len(sizes)).repeat(counts)
        )


def segment_grams(design: Design, weights: Floats, segments: Segments) -> Floats:
    """Return each marker's row of X'WX within its segment."""
    grams = np.zeros((segments.starts[-1], np.diff(segments.starts).max()))
    for start, stop in zip(segments.starts.tolist(), segments.starts[1:].tolist(), strict=False):
        segment = columns(design, start, stop)
        grams[start:stop, : stop - start] = cross((segment * weights).T, segment.T)
    return grams


@jit
def precision_band(coefficients: Floats, places: Indices, variances: Floats) -> Floats:
    """Return the band of V^-1, whose [j, k] is the entry of markers j and j - k.

    `coefficients` are those of L, and `places` count the markers from their chromosome's start.
    """
    band = np.zeros(coefficients.shape)
    for j in range(len(band)):
        width = min(places[j] + 1, band.shape[1])
        for a in range(width):
            scaled = coefficients[j, a] / variances[j]
            for b in range(a, width):
                band[j - a, b - a] += scaled * coefficients[j, b]
    return band


@jit
def sweep_segments(
    design: Design,
    weights: Floats,
    segments: Segments,
    grams: Floats,
    band: Floats,
    old: Floats,
    residuals: Floats,
    noise: float,
    normals: Floats,
) -> tuple[Floats, Floats]:
    """Draw one family's deviations v (Gianola et al. 2003, equation 56), segment by segment.

    A segment changes by N(C^-1 b, C^-1), where C is its part of X'WX / noise + V^-1, and b its part
    of X'We / noise - V^-1 v. `residuals` is We. Returns the new v, and the change in each
    chromosome's genetic values.
    """
    new = old.copy()
    working = padded(residuals, np.float64)
    count = design.n_individuals
    changes = np.zeros((segments.chromosomes[-1] + 1, count))
    moved = np.empty(len(working))
    most = grams.shape[1]
    reach = band.shape[1]
    lhs = np.empty((most, most))
    rhs = np.empty(most)
    for segment, chromosome in enumerate(segments.chromosomes):
        start = segments.starts[segment]
        size = segments.starts[segment + 1] - start
        rhs[:] = 0.0
        add_products(design, start, working, rhs[:size])
        for a in range(size):
            j = start + a
            rhs[a] /= noise
            for k in range(min(reach, j + 1)):
                rhs[a] -= band[j, k] * new[j - k]
            for k in range(1, min(reach, len(new) - j)):
                rhs[a] -= band[j + k, k] * new[j + k]
            for b in range(a + 1):
                lhs[a, b] = grams[j, b] / noise
            for k in range(min(reach, a + 1)):
                lhs[a, a - k] += band[j, k]
        draw_from_precision(lhs, rhs, normals[start:], size)
        moved[:] = 0.0
        add_columns(design, start, rhs[:size], moved)
        for a in range(size):
            new[start + a] += rhs[a]
        for i in range(count):
            working[i] -= weights[i] * moved[i]
            changes[chromosome, i] += moved[i]
    return new, changes


@jit
def chromosome_values(design: Design, starts: Indices, effects: Floats) -> Floats:
    """Return the genetic values that each chromosome gives, in a row."""
    values = aligned_zeros(len(starts) - 1, design.n_individuals, np.float64)
    for c in range(len(values)):
        add_columns(design, starts[c], effects[starts[c] : starts[c + 1]], values[c])
    return values[:, : design.n_individuals]
