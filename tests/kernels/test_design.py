import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesalpha as ba
from bayesalpha.data.coding import encode, learn_coding
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep
from bayesalpha.kernels.genotypes import matrix as kernels

CODINGS = {
    "0/1/2": ([0, 1, 2], np.uint32),
    "0/1": ([0, 1], np.uint32),
    "-1/0/1": ([-1, 0, 1], np.uint32),
    "tetraploid": ([0, 1, 2, 3, 4], np.int8),
    "fractional": ([0.0, 0.25, 1.5, 2.0], np.float32),
}


def coded(levels, n, p, missing, standardize, rng):
    """Return a Design and the dense X that it stands for."""
    dosages = rng.choice(np.array(levels, float), (n, p))
    dosages[rng.random((n, p)) < missing] = np.nan
    dosages[:2] = [[levels[0]], [levels[-1]]]
    x = np.nan_to_num(dosages - np.nanmean(dosages, axis=0))
    genotypes, rows = ba.Genotypes(dosages), np.arange(n)
    design = encode(genotypes, rows, learn_coding(genotypes, rows, standardize))
    return design, x / x.std(axis=0) if standardize else x


@given(
    st.sampled_from(list(CODINGS)),
    st.sampled_from([2, 7, 127, 128, 129, 300]),
    st.integers(1, 9),
    st.sampled_from([0.0, 0.1, 0.6]),
    st.booleans(),
)
def test_products_equal_dense_algebra(coding, n, p, missing, standardize):
    rng = np.random.default_rng(n * p)
    design, x = coded(CODINGS[coding][0], n, p, missing, standardize, rng)
    effects, values, weights = rng.normal(size=p), rng.normal(size=n), rng.random(n)
    close = {"atol": 1e-5 if design.dosages.dtype == np.float32 else 1e-11}
    np.testing.assert_allclose(kernels.product(design, effects), x @ effects, **close)
    np.testing.assert_allclose(kernels.transposed_product(design, values), values @ x, **close)
    np.testing.assert_allclose(kernels.columns(design, 0, p + 3), x.T, **close)
    np.testing.assert_allclose(kernels.moments(design, weights).squares, weights @ x**2, 1e-6)


@pytest.mark.parametrize("worst", [False, True])
def test_sixteen_bit_dots_are_close_and_cannot_overflow(worst, rng):
    n = 20_000
    dosages = np.full((n, 2), 2) if worst else rng.integers(0, 3, (n, 2))
    dosages[0] = 0
    genotypes, rows = ba.Genotypes(dosages), np.arange(n)
    design = encode(genotypes, rows, learn_coding(genotypes, rows, False))
    x, e = dosages - dosages.mean(axis=0), np.ones(n) if worst else rng.normal(size=n)
    zeros, never = Effects(np.zeros(2), np.zeros(2, np.int8)), np.full(2, np.inf)
    moments = kernels.moments(design, np.ones(n))
    *_, rhs = gibbs_sweep(design, moments, None, e, 1.0, zeros, np.ones(2), np.ones(2), never, 1)
    assert (np.abs(rhs - e @ x) < 2e-4 * np.sqrt(moments.squares)).all()
