"""From the same random numbers, each tuned sweep gives the draws of the paper's plain one.

The tuned sweeps round to float32 and to 16 bits, so a draw may differ by a small share of its
standard error. No indicator may differ.
"""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest

from bayesalpha.kernels import paper
from bayesalpha.kernels.alphabet.bayes_b_metropolis import metropolis_sweep
from bayesalpha.kernels.alphabet.gibbs_sweep import Effects, gibbs_sweep
from bayesalpha.kernels.alphabet.hyperparameters import draw_locus_variances
from bayesalpha.kernels.alphabet.mixture import (
    OUT_OR_IN,
    Mixture,
    inclusion_thresholds,
    without_zeros,
)
from bayesalpha.kernels.genotypes.matrix import tiles_of
from bayesalpha.kernels.genotypes.moments import moments
from bayesalpha.kernels.genotypes.residual_buffer import new_buffer
from bayesalpha.kernels.multitrait.categories import Categories, find_neighbours
from bayesalpha.kernels.multitrait.category_sweep import BY_TRAIT, JOINTLY, category_sweep
from bayesalpha.kernels.numerics.small_matrices import canonical
from bayesalpha.kernels.paper import (
    bayes_a,
    bayes_b,
    bayes_cpi,
    bayes_r,
    multitrait_lasso,
    ridge,
    sampler_one,
    sampler_two,
)
from tests.kernels.test_design import CODINGS, coded

N, P, NOISE = 200, 150, 2.5
TOLERANCE = 1e-3  # In standard errors of an effect.
R = np.array([[2.5, -0.9], [-0.9, 1.2]])
G = np.array([[0.05, 0.02], [0.02, 0.03]])
PATTERNS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


class Data:
    """The same genotypes and residuals, in the form that each kind of sweep takes."""

    def __init__(self, rng, coding="0/1/2", weighted=True, traits=()):
        design, self.x = coded(CODINGS[coding][0], N, P, 0.05, False, rng)
        assert tiles_of(design)[0].form == CODINGS[coding][1]
        weights = rng.integers(1, 4, N) * 1.0 if weighted else np.ones(N)
        self.moments = moments(design, weights)
        self.tuned = new_buffer(design, weights, self.moments, 2)
        residuals = rng.normal(0.3, 1.5, (*traits, N))
        self.sums = weights * residuals
        self.roots = np.sqrt(weights)
        self.X = np.ascontiguousarray(self.x.T * self.roots)
        self.e = residuals * self.roots
        self._before = self.e.copy()

    def check(self, tuned, plain, change):
        """Compare the new effects, and then the changes in the genetic values."""
        errors = np.sqrt(NOISE / self.moments.squares)
        assert np.abs((tuned - plain).T / errors).max() < TOLERANCE
        np.testing.assert_allclose(change.T, (self._before - self.e) / self.roots, atol=2e-3)


def effects(rng, pi):
    return Effects(rng.normal(0, 0.2, P), (rng.random(P) >= pi).astype(np.int8))


def two_classes(pi, variances):
    return Mixture(np.array([[pi], [1.0 - pi]]), OUT_OR_IN, variances)


def tuned_without_indicators(data, sums, noise, slab, variances, z):
    old, always = Effects(slab, np.ones(P, np.int8)), np.full((1, P), -np.inf)
    new, change, _ = gibbs_sweep(
        data.tuned, sums, noise, old, without_zeros(variances), z, always, 1, 0
    )
    return new.slab, change


def test_ridge(rng):
    data, alpha, variances, z = (
        Data(rng),
        rng.normal(0, 0.2, P),
        np.full(P, 0.04),
        rng.normal(size=P),
    )
    new, change = tuned_without_indicators(data, data.sums, NOISE, alpha, variances, z)
    data.e = ridge.sweep(data.X, data.e, alpha, variances, NOISE, z)
    data.check(new, alpha, change)


def test_bayes_a(rng):
    data, alpha, variances, z = Data(rng), rng.normal(0, 0.2, P), rng.random(P), rng.normal(size=P)
    new, change = tuned_without_indicators(data, data.sums, NOISE, alpha, variances, z)
    drawn = draw_locus_variances(
        new, np.ones(P, np.int8), np.ones(P), 4.0, 0.02, np.random.default_rng(1)
    )
    chi2 = np.random.default_rng(1).chisquare(5.0, P)
    data.e = bayes_a.sweep(data.X, data.e, alpha, variances, NOISE, 4.0, 0.02, z, chi2)
    data.check(new, alpha, change)
    np.testing.assert_allclose(drawn, variances, rtol=TOLERANCE)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("direction", [1, -1])
def test_bayes_cpi(coding, weighted, direction, rng):
    data, old = Data(rng, coding, weighted), effects(rng, 0.5)
    mixture = two_classes(0.4, rng.random(P))
    z, u = rng.normal(size=P), rng.random(P)
    thresholds = inclusion_thresholds(data.moments.squares, NOISE, mixture, u[None])
    new, change, _ = gibbs_sweep(
        data.tuned, data.sums, NOISE, old, mixture, z, thresholds, direction, 0
    )
    X, alpha, delta, variances, z, u = (
        part[::direction].copy() for part in (data.X, *old, mixture.variances, z, u)
    )
    data.e = bayes_cpi.sweep(X, data.e, alpha, delta, variances, NOISE, 0.4, z, u)
    assert 10 < delta.sum() < P - 10
    np.testing.assert_array_equal(new.included, delta[::direction])
    data.check(new.slab, alpha[::direction], change)


@pytest.mark.parametrize("n_columns", [1, P])
def test_bayes_r(n_columns, rng):
    data, alpha, classes = Data(rng), rng.normal(0, 0.2, P), rng.integers(0, 4, P, np.int8)
    probs = rng.dirichlet([9, 9, 9, 9], n_columns)
    mixture = Mixture(probs.T.copy(), np.array([0, 0.01, 0.1, 1]), rng.random(P))
    z, u = rng.normal(size=P), rng.random((3, P))
    gaps = np.roll(np.diff(np.sort(u.T), prepend=0, append=1), 1, axis=1)
    thresholds = inclusion_thresholds(data.moments.squares, NOISE, mixture, u)
    old = Effects(alpha, classes)
    new, change, _ = gibbs_sweep(data.tuned, data.sums, NOISE, old, mixture, z, thresholds, 1, 0)
    prior = mixture.variances, NOISE, mixture.factors, probs * np.ones((P, 1))
    data.e = bayes_r.sweep(data.X, data.e, alpha, classes, *prior, z, np.ascontiguousarray(gaps))
    assert np.bincount(classes, minlength=4).min() > 10
    np.testing.assert_array_equal(new.included, classes)
    roots = np.sqrt(mixture.factors)[classes]
    data.check(new.slab * roots, alpha * roots, change)


@pytest.mark.parametrize("local", [False, True])
def test_bayes_b(local, rng):
    data, (alpha, delta), variances = Data(rng), effects(rng, 0.5), 0.1 * rng.random(P)
    given = Effects(alpha, delta), two_classes(0.6, variances), 4.0, 0.02, local
    new, change, drawn = metropolis_sweep(
        data.tuned, data.sums, NOISE, *given, np.random.default_rng(1)
    )
    given = NOISE, (0.6, 4.0, 0.02), local
    data.e = bayes_b.sweep(
        data.X, data.e, alpha, delta, variances, *given, np.random.default_rng(1)
    )
    assert 10 < delta.sum() < P - 10
    np.testing.assert_array_equal(new.included, delta)
    np.testing.assert_allclose(drawn, variances, rtol=1e-12)
    data.check(new.slab, alpha, change)


@pytest.mark.parametrize("per_locus", [False, True])
@pytest.mark.parametrize(("method", "plain"), [(BY_TRAIT, sampler_one), (JOINTLY, sampler_two)])
def test_samplers_one_and_two(method, plain, per_locus, rng):
    data, beta = Data(rng, traits=(2,)), rng.normal(0, 0.2, (P, 2))
    category, probs = rng.integers(4, size=P).astype(np.int16), np.array([0.4, 0.1, 0.2, 0.3])
    covariances = G * (rng.uniform(0.5, 2.0, (P, 1, 1)) if per_locus else np.ones((1, 1, 1)))
    z, u = rng.normal(size=(P, 2)), rng.random((P, 2 if method == BY_TRAIT else 1))
    sds, neighbours = np.sqrt(R.diagonal()), find_neighbours(PATTERNS)
    standard = covariances / sds / sds[:, None]
    prior = Categories(
        PATTERNS, neighbours, 0, probs, np.linalg.cholesky(standard), np.linalg.inv(standard)
    )
    noise = tuple(sds.tolist()), np.linalg.inv(R / sds / sds[:, None])
    new, change, _ = category_sweep(
        data.tuned, data.sums, *noise, Effects(beta, category), prior, z, u, method, 1
    )
    inverses = np.linalg.inv(covariances) * np.ones((P, 1, 1)), np.linalg.inv(R)
    u = u if method == BY_TRAIT else u.ravel()
    data.e = plain.sweep(
        data.X, data.e, beta, category, *inverses, (PATTERNS, probs, neighbours), z, u
    )
    assert np.bincount(category).min() > 3
    np.testing.assert_array_equal(new.included, category)
    data.check(new.slab, beta, change)


def test_multitrait_lasso(rng):
    """The tuned sweep works in another basis of the traits, so its normals are rotated."""
    data, beta, v2 = Data(rng, traits=(2,)), rng.normal(0, 0.2, (P, 2)), rng.gamma(1.5, 1.0, P)
    basis, z = canonical(np.linalg.cholesky(G), np.linalg.cholesky(R)), rng.normal(size=(2, P))
    parts = zip(basis.split(data.sums.T), basis.split(beta), basis.variances, z, strict=True)
    new, change = zip(
        *(tuned_without_indicators(data, e, 1.0, b, v * v2, own) for e, b, v, own in parts),
        strict=True,
    )
    squares = data.moments.squares[:, None]
    C = np.linalg.inv(R) * squares[..., None] + np.linalg.inv(G) / v2[:, None, None]
    spreads = (squares + 1.0 / np.outer(v2, basis.variances)) ** -0.5
    rotations = np.linalg.cholesky(C).mT @ (basis.back * spreads[:, None])
    np.testing.assert_allclose(rotations @ rotations.mT, np.tile(np.eye(2), (P, 1, 1)), atol=1e-12)
    rotated = np.ascontiguousarray(np.einsum("jab,bj->ja", rotations, z))
    data.e = multitrait_lasso.sweep(
        data.X, data.e, beta, v2, np.linalg.inv(G), np.linalg.inv(R), rotated
    )
    data.check(basis.join(new), beta, basis.join(change))


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(paper.__path__)])
def test_each_plain_kernel_fits_on_a_screen(name):
    module = importlib.import_module(f"{paper.__name__}.{name}")
    assert len(inspect.getsourcelines(module)[0]) <= 60
