import numpy as np
import pymc as pm
import pytest
from scipy import linalg, optimize

import bayesalpha as ba
from tests.sampling.test_sample import quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
MARKER, NOISE = np.array([[0.03, 0.01], [0.01, 0.02]]), np.array([[0.5, -0.2], [-0.2, 0.6]])
KNOWN = {"marker_covariance": MARKER, "residual_covariance": NOISE}


def equations(population, y):
    """Return X, and the normal equations of the intercepts and effects from the observed cells."""
    x = population.genotypes.to_pandas().astype(float)
    x = x - x.loc[y.index.unique()].mean()
    seen = y.notna().to_numpy().ravel()
    z = np.kron(np.column_stack([np.ones(len(y)), x.loc[y.index]]), np.eye(2))[seen]
    weighted = z.T @ np.linalg.inv(np.kron(np.eye(len(y)), NOISE)[np.ix_(seen, seen)])
    return x, weighted @ z, weighted @ y.to_numpy().ravel()[seen]


def test_predictions_are_multitrait_blup(population, traits):
    model = ba.multitrait_ridge(population.genotypes, traits, intercept=pm.Flat.dist(), **KNOWN)
    idata = ba.sample(model, 500, 20, 2, cores=1, random_seed=0, progressbar=False)
    x, lhs, rhs = equations(population, traits)
    covariance = np.linalg.inv(lhs + linalg.block_diag(0 * MARKER, *[np.linalg.inv(MARKER)] * 40))
    z = np.kron(x, np.eye(2))
    mean, sd = z @ (covariance @ rhs)[2:], np.sqrt(np.diag(z @ covariance[2:, 2:] @ z.T))

    found = ba.predict(idata, population.genotypes)
    assert found.index.names == ["id", "trait"]
    assert list(found.index[:3]) == [("id01", "a"), ("id01", "b"), ("id02", "a")]
    assert np.abs((found["mean"] - mean) / sd).max() < 4.5 / np.sqrt(1000)
    assert np.abs(found["sd"] / sd - 1).max() < 4.5 / np.sqrt(2000)
    row = ba.marker_table(idata).loc["m03"]
    squared = row["effect"] @ np.linalg.solve(MARKER, row["effect"])
    np.testing.assert_allclose(row["mahalanobis_distance"] ** 2, squared)


def test_marker_table_and_summary_of_a_mixture(population, traits):
    idata = quick(ba.multitrait_bayes_b(population.genotypes, traits, category_probs=[0.25] * 4))
    effects, table = idata.posterior["marker_effects"].values, ba.marker_table(idata)
    own = effects[:, :, 4]
    expected = [own[..., 1].mean(), own[..., 1].std(), own[..., 1].mean() / own[..., 1].std()]
    expected += [(own[..., 1] != 0).mean(), (own != 0).all(axis=-1).mean()]
    np.testing.assert_allclose(table.loc[("m05", "b")].iloc[:5], expected)
    names = [f"{kind}_correlation[a, b]" for kind in ("genetic", "residual", "marker")]
    assert list(ba.summary(idata).index[:5]) == ["heritability[a]", "heritability[b]", *names]


@pytest.mark.parametrize(
    ("factory", "more"), [(ba.ridge, []), (ba.bayes_c, ["inclusion_probability"])]
)
def test_marker_table_of_one_trait(factory, more, population):
    table = ba.marker_table(quick(factory(population.genotypes, population.phenotypes)))
    assert list(table.columns) == ["effect", "sd", "standardized_effect", *more]
    assert list(table.index) == list(population.genotypes.markers)


def test_mode_solves_the_papers_equations(population, traits):
    y = traits.iloc[[*range(55), 2, 2, 9]] + np.linspace(0, 0.3, 58)[:, None]
    mode = ba.posterior_mode(ba.multitrait_lasso(population.genotypes, y, **KNOWN))
    x, lhs, rhs = equations(population, y)
    effects, scale = mode.marker_effects.to_numpy(), MARKER / 12
    scores = (rhs - lhs @ np.append(mode.intercept, effects)).reshape(-1, 2)
    weights = 2 * np.sqrt(np.einsum("ja,ab,jb->j", effects, np.linalg.inv(scale), effects))
    active = weights > 0
    assert 3 < active.sum() < 37
    pulls = effects[active] @ np.linalg.inv(scale) / weights[active, None]
    np.testing.assert_allclose(scores[np.append(True, active)], [[0, 0], *pulls], atol=1e-4)
    # At zero the prior's pull can take any direction, up to this size.
    assert np.einsum("ja,ab,jb->j", scores[1:], scale, scores[1:])[~active].max() <= 0.25

    kept = np.repeat(np.append(True, active), 2)
    prior = linalg.block_diag(0 * scale, *(np.linalg.inv(scale) / m for m in weights[active]))
    sds = np.sqrt(np.diag(np.linalg.inv(lhs[np.ix_(kept, kept)] + prior)))[2:]
    np.testing.assert_allclose(mode.standard_errors[active].to_numpy().ravel(), sds, rtol=1e-4)
    np.testing.assert_allclose(mode.genetic_values, x.loc[mode.genetic_values.index] @ effects)


def test_reml_maximises_the_likelihood_of_contrasts(population, traits):
    x = population.genotypes.to_pandas().to_numpy(float)
    x = x - x.mean(axis=0)
    kernel, y = x @ x.T, traits.to_numpy()
    seen = ~np.isnan(y.ravel())
    contrasts = linalg.null_space(np.tile(np.eye(2), 60)[:, seen])

    def deviance(marker, noise):
        v = (np.kron(kernel, marker) + np.kron(np.eye(60), noise))[np.ix_(seen, seen)]
        v, values = contrasts.T @ v @ contrasts, y.ravel()[seen] @ contrasts
        return np.linalg.slogdet(v)[1] + values @ np.linalg.solve(v, values)

    def of_roots(cells):
        roots = np.tril(cells.reshape(2, 2, 2))
        return deviance(*(roots @ roots.mT))

    best = optimize.minimize(of_roots, np.ravel([0.1 * np.eye(2), np.eye(2)]))
    model = ba.multitrait_ridge(population.genotypes, traits)
    assert deviance(*ba.blup(model).variances.values()) == pytest.approx(best.fun, abs=1e-3)
    found = ba.blup(model, residual_covariance=NOISE).variances
    np.testing.assert_allclose(found["residual_covariance"], NOISE)


def test_mode_of_one_trait_and_of_other_models(population):
    data = population.genotypes, population.phenotypes
    single, multi = (ba.posterior_mode(f(*data)) for f in (ba.lasso, ba.multitrait_lasso))
    np.testing.assert_allclose(single.marker_effects, multi.marker_effects)
    with pytest.raises(ValueError, match="needs a model from lasso"):
        ba.posterior_mode(ba.ridge(*data))
