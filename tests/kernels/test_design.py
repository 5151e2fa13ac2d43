"""Every form of storage stands for the same matrix, on any number of threads."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesalpha as ba
from bayesalpha.data.coding import coded_rows, encode, learn_coding
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep
from bayesalpha.kernels.alphabet.mixture import without_zeros
from bayesalpha.kernels.genotypes import matrix as kernels
from bayesalpha.kernels.genotypes.assembly import Rows, assemble
from bayesalpha.kernels.genotypes.moments import moments
from bayesalpha.kernels.genotypes.residual_buffer import new_buffer, swept
from bayesalpha.kernels.genotypes.reweighing import SHORT_BLOCK, reweigh, short_moments
from bayesalpha.kernels.genotypes.simd_loops import BYTES, PACKED, SHORTS, SINGLES
from bayesalpha.kernels.genotypes.tiles import BLOCK, UNLISTED
from bayesalpha.kernels.numerics.threads import using_threads

CODINGS = {
    "0/1/2": ([0, 1, 2], PACKED),
    "0/1": ([0, 1], PACKED),
    "-1/0/1": ([-1, 0, 1], PACKED),
    "tetraploid": ([0, 1, 2, 3, 4], BYTES),
    "fractional": ([0.0, 0.25, 1.5, 2.0], SHORTS),
}


def random_genotypes(levels, n, p, missing, rng):
    """Return genotypes, and the dense X that they stand for. `missing` may differ by marker."""
    dosages = rng.choice(np.array(levels, float), (n, p))
    dosages[rng.random((n, p)) < missing] = np.nan
    dosages[:2] = [[levels[0]], [levels[-1]]]
    return ba.Genotypes(dosages), np.nan_to_num(dosages - np.nanmean(dosages, axis=0))


def coded(levels, n, p, missing, standardize, rng):
    """Return a Design and the dense X that it stands for."""
    (genotypes, x), rows = random_genotypes(levels, n, p, missing, rng), np.arange(n)
    design = encode(genotypes, rows, learn_coding(genotypes, rows, standardize))
    return design, x / x.std(axis=0) if standardize else x


def assert_stands_for(design, x, rounding, rng):
    """Check X to within the `rounding` of its storage, and the products with X as it is stored."""
    n, p = x.shape
    stored = kernels.columns(design, 0, p + 3).T
    assert (np.abs(stored - x) <= rounding * np.abs(x).max(axis=0)).all()
    effects, values, weights = rng.normal(size=p), rng.normal(size=n), rng.random(n)
    np.testing.assert_allclose(kernels.product(design, effects), stored @ effects, 0, 1e-11)
    np.testing.assert_allclose(
        kernels.transposed_product(design, values), values @ stored, 0, 1e-11
    )
    # With one weight for all, the means of missing calls are rounded to 1 / 1024 off the diagonal.
    for w, error in (
        (weights, 1e-6),
        (np.full(n, 2.5), 1e-6 + 1e-3 * design.n_missing.any() / n**0.5),
    ):
        found, gram = moments(design, w), stored.T * w @ stored
        np.testing.assert_allclose(found.squares, gram.diagonal(), 1e-13)
        for start in range(0, p, BLOCK):
            block = gram[start : start + BLOCK, start : start + BLOCK]
            rows = found.gram[start : start + BLOCK, : len(block)]
            np.testing.assert_allclose(rows, block, 0, error * block.max())
    buffer = new_buffer(design, np.ones(n), short_moments(design))
    for w in (rng.gamma(1.0, size=n), np.exp(rng.normal(0, 6, n)), np.full(n, 1e-4)):
        reweigh(buffer, w)
        gram = stored.T * w @ stored
        # Whole numbers are as fine as the largest weight allows.
        floor = 1e-5 * w.max() * (stored**2).max()
        np.testing.assert_allclose(buffer.squares, gram.diagonal(), 3e-3, floor)
        for start in range(0, p, SHORT_BLOCK):
            block = gram[start : start + SHORT_BLOCK, start : start + SHORT_BLOCK]
            rows = buffer.gram[start : start + SHORT_BLOCK, : len(block)]
            np.testing.assert_allclose(rows, block, 0, 3e-3 * block.max() + floor)


@given(
    st.sampled_from(list(CODINGS)),
    st.sampled_from([2, 7, 127, 128, 129, 300, 4100]),
    st.sampled_from([1, 2, 3, 4, 5, 9, 65]),
    st.sampled_from([0.0, 0.01, 0.06, 0.6]),
    st.booleans(),
)
def test_products_equal_dense_algebra(coding, n, p, missing, standardize):
    rng = np.random.default_rng(n * p)
    design, x = coded(CODINGS[coding][0], n, p, missing, standardize, rng)
    assert_stands_for(design, x, 1.001 / 65534 if coding == "fractional" else 1e-14, rng)


@pytest.mark.parametrize("levels", [[-0.7, 0.1, 1.3], [0.001, 0.3, 250.5]])
def test_values_that_are_not_dosages_keep_float32(levels, rng):
    assert_stands_for(*coded(levels, 50, 9, 0.1, False, rng), 3e-7, rng)


def in_blocks(rng):
    """Return a matrix whose blocks of rows differ in form, and in the markers that they have."""
    runs, blocks = [], []
    for coding, n, first, stop in [
        ("0/1/2", 201, 0, 150), ("fractional", 77, 0, 150), ("tetraploid", 130, 10, 71),
        ("0/1", 4201, 63, 140), ("0/1/2", 3, 149, 150),
    ]:  # fmt: skip
        missing = rng.choice([0.0, 0.01, 0.05, 0.3], stop - first)
        genotypes, x = random_genotypes(CODINGS[coding][0], n, stop - first, missing, rng)
        run = coded_rows(genotypes, np.arange(n), learn_coding(genotypes, np.arange(n), False))
        runs.append(run._replace(first_marker=first))
        blocks.append(np.pad(x, [(0, 0), (first, 150 - stop)]))
    blocks.append(rng.normal(size=(50, 150)))
    runs.append(Rows(SINGLES, (150, 50), blocks[-1].T.__getitem__))
    return assemble(runs), np.vstack(blocks)


def test_blocks_of_rows_keep_their_own_storage(rng):
    design, x = in_blocks(rng)
    forms = [tile.form for tile in kernels.tiles_of(design)]
    assert forms == [PACKED, SHORTS, BYTES, PACKED, PACKED, PACKED, SINGLES]
    assert 0 < (design.list_starts == UNLISTED).sum() < (design.n_missing > 0).sum()
    assert_stands_for(design, x, 1.001 / 65534, rng)
    factors = rng.random(150)
    assert_stands_for(kernels.scaled(design, factors), x * factors, 1.001 / 65534, rng)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("are_fixed", [True, False])
@pytest.mark.parametrize("wildness", [1.0, 1e7])
def test_a_sweep_over_blocks_of_rows_is_the_plain_one(direction, are_fixed, wildness, rng):
    design, _ = in_blocks(rng)
    x = kernels.columns(design, 0, 150)
    weights, e = rng.uniform(0.5, 2.0, x.shape[1]), rng.normal(size=x.shape[1])
    old, z = Effects(rng.normal(0, 0.02, 150), np.ones(150, np.int8)), rng.normal(size=150)
    e[5] *= wildness
    buffer = new_buffer(design, weights, moments(design, weights))
    if not are_fixed:
        buffer = new_buffer(design, np.ones(len(e)), short_moments(design))
        reweigh(buffer, weights)
    given = without_zeros(np.ones(150)), z, np.full((1, 150), -np.inf), direction
    new, change, _ = gibbs_sweep(buffer, weights * e, 1.0, old, *given, 0)
    effects, c = old.slab.copy(), x**2 @ weights + 1.0
    for j in range(150)[::direction]:
        e += x[j] * effects[j]
        effects[j] = x[j] @ (weights * e) / c[j] + z[j] / np.sqrt(c[j])
        e -= x[j] * effects[j]
    # X'WX is float32, or has 16-bit factors if the weights change. That shows only while the
    # effects are far from where they belong.
    error = max(1e-3, (1e-7 if are_fixed else 2**-16) * wildness)
    assert np.abs((new.slab - effects) * np.sqrt(c)).max() < error
    np.testing.assert_allclose(change, (new.slab - old.slab) @ x, 0, 1e-4)


@pytest.mark.parametrize("direction", [1, -1])
def test_parts_that_end_inside_blocks_add_up_to_the_whole_sweep(direction, rng):
    design, _ = in_blocks(rng)
    weights, e = rng.uniform(0.5, 2.0, design.n_individuals), rng.normal(size=design.n_individuals)
    buffer = new_buffer(design, weights, moments(design, weights))
    slab, included = rng.normal(0, 0.02, 150), rng.integers(0, 2, 150, np.int8)
    by_marker = rng.random(150), rng.normal(size=150), rng.choice([-np.inf, np.inf], 150)

    def sweep(first, stop):
        old = Effects(slab[first:stop], included[first:stop])
        variances, normals, thresholds = (values[first:stop] for values in by_marker)
        given = without_zeros(variances), normals, thresholds.reshape(1, -1)
        return gibbs_sweep(buffer, weights * e, 1.0, old, *given, direction, first)

    whole, *_ = sweep(0, 150)
    for first, stop in [(0, 1), (1, 40), (40, 131), (131, 150)][::direction]:
        new, change, _ = sweep(first, stop)
        e -= change
        np.testing.assert_array_equal(new.included, whole.included[first:stop])
        errors = (new.slab - whole.slab[first:stop]) * np.sqrt(buffer.squares[first:stop])
        assert np.abs(errors).max() < 1e-3


@pytest.mark.parametrize("worst", [False, True])
def test_sixteen_bit_dots_are_close_and_cannot_overflow(worst, rng):
    n = 16_384  # Two tiles of the greatest length.
    dosages = np.full((n, 2), [2.0, np.nan]) if worst else rng.integers(0, 3, (n, 2))
    dosages[:2] = [[0], [1]]
    genotypes, rows = ba.Genotypes(dosages), np.arange(n)
    design = encode(genotypes, rows, learn_coding(genotypes, rows, False))
    x = np.nan_to_num(dosages - np.nanmean(dosages, axis=0))
    e = np.ones(n) if worst else rng.normal(size=n)
    zeros, never = Effects(np.zeros(2), np.zeros(2, np.int8)), np.full((1, 2), np.inf)
    buffer = new_buffer(design, np.ones(n), moments(design, np.ones(n)))
    *_, rhs = gibbs_sweep(buffer, e, 1.0, zeros, without_zeros(np.ones(2)), np.ones(2), never, 1, 0)
    assert (np.abs(rhs - e @ x) < 2e-4 * np.sqrt(buffer.squares)).all()


def test_threads_change_no_bit():
    rng, n, p = np.random.default_rng(0), 17_000, 1100
    calls = rng.integers(0, 3, (p, n), np.int8)
    calls[rng.integers(0, 100, (p, n), np.int8) < rng.choice([0, 1, 20], (p, 1))] = -128
    e, z, weights = rng.normal(size=n), rng.normal(size=p), rng.uniform(0.5, 2.0, n)
    old = Effects(z / 100, np.ones(p, np.int8))
    given = e, 1.0, old, without_zeros(np.ones(p)), z, np.full((1, p), -np.inf), 1

    def sweep_and_count(*arguments):
        return *gibbs_sweep(*arguments, 0)[1:], threading.active_count() - alone

    found, alone = [], threading.active_count()
    for count in (1, 2, 3, 9):
        with using_threads(count):
            design = assemble([Rows(PACKED, calls.shape, calls.__getitem__, np.ones(p), 1)])
            buffer = new_buffer(design, weights, moments(design, weights))
            *swept_values, n_helpers = swept(sweep_and_count, buffer, *given)
            found.append([buffer.gram, kernels.multiply_in_threads(design, z), *swept_values])
        assert n_helpers == min(count, len(design.tiles)) - 1
        assert threading.active_count() == alone
    for other in found[1:]:
        assert all(map(np.array_equal, found[0], other))
