import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, stats

import bayesalpha as ba
from tests.extending.likelihoods import StudentT
from tests.support import checks
from tests.support.mixed_problems import FIXED_SD, MIXED_PROBLEMS, Trial

TRIAL = Trial(n_individuals=24, n_markers=75, n_families=3)  # Several blocks on a chromosome.
FLAT = {"intercept": pm.Flat.dist(), "fixed_effects": pm.Flat.dist()}
PROBLEMS = {
    name: dataclasses.replace(own, trial=TRIAL)
    for name, own in MIXED_PROBLEMS.items()
    if name != "design" and "heavy tails" not in name  # A mixture, and records that are not normal.
}
MATRIX = np.array([[1.0, 0.4], [0.4, 0.7]])


def known(problem):
    """Return a value for each parameter, all different."""
    values = {}
    for k, name in enumerate(problem.priors):
        size = 0.5 if name.startswith("residual") else 0.02 + 0.01 * k
        each = np.array([1.0, 1.7, 0.6][: problem.sizes.get(name, 1)]).squeeze()
        values[name] = size * (MATRIX if name.endswith("covariance") else each)
        if name == "rho":
            values[name] = (6.0 if problem.correlation == "gaussian" else 0.7) / each
        if name == "deviation_covariance":
            root = np.random.default_rng(0).normal(size=(75, 100))
            values[name] = size * root @ root.T / 100
    values |= (
        {"partial_correlations": np.array([0.6, -0.3])} if "partial_correlations" in values else {}
    )
    return values


def by_variable(found, names):
    """Return blup's tables in the order of the problem's effects."""
    tables = {"intercept": found.fixed_effects, "fixed_effects": None} | found.effects
    if "kernel_variance" in found.variances:
        unit = (TRIAL.centred(TRIAL.dosages).loc[TRIAL.recorded] ** 2).mean().sum()
        own = found.marker_effects
        tables["scaled_effects"] = own.assign(
            effect=own["effect"] * unit**0.5, pev=own["pev"] * unit
        )
    return pd.concat(
        [tables[name].reset_index(drop=True) for name in names if tables[name] is not None]
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_blup_solves_the_papers_equations(name):
    problem = PROBLEMS[name]
    effects, means, errors = problem.henderson(known(problem))
    found = ba.blup(problem.build(known(problem), intercept=None, fixed_effects=None))
    table = by_variable(found, [name for own in effects for name in own.names])
    np.testing.assert_allclose(table["effect"], means, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(table["pev"], errors.diagonal(), rtol=1e-4)
    np.testing.assert_allclose(table["t"], means / np.sqrt(errors.diagonal()), rtol=1e-4, atol=1e-5)

    ids, everything = (
        TRIAL.dosages.index,
        np.hstack([problem.by_cell(own.design) for own in effects]),
    )
    genetic = [
        own.design.loc[ids]
        if isinstance(own.design, pd.DataFrame)
        else np.zeros((len(ids), own.design.shape[1]))
        for own in effects
    ]
    for loadings, predicted in (
        (np.kron(np.hstack(genetic), np.eye(problem.traits)), found.predict(TRIAL.genotypes)),
        (everything, found.predict(TRIAL.genotypes, data=TRIAL.data)),
    ):
        np.testing.assert_allclose(predicted["mean"], loadings @ means, rtol=1e-4, atol=1e-5)
        np.testing.assert_allclose(
            predicted["pev"], np.diag(loadings @ errors @ loadings.T), rtol=1e-4
        )
    own = found.genetic_values
    np.testing.assert_allclose(own, found.predict(TRIAL.genotypes).loc[own.index], atol=1e-5)


QUICK = ("mixed", "mixed traits", "families")


def draws_of(model, count=8000):
    return checks.run_chain(model, ba.steps(model, thin=1), count, tune=100)


def against_blup(problem, draws, found):
    """Return z-scores for the means and variances of a chain's effects."""
    names = [name for own in problem.henderson(known(problem))[0] for name in own.names]
    table = by_variable(found, names)
    standard = (problem.flattened(draws, names) - table["effect"].to_numpy()) / np.sqrt(
        table["pev"].to_numpy()
    )
    scores = {}
    for k in range(0, len(table), 1 + len(table) // 60):
        own = checks.estimates(
            {f"mean {k}": standard[:, k], f"variance {k}": standard[:, k] ** 2 - 1}
        )
        scores |= {label: mean / error for label, (mean, error) in own.items()}
    return scores


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[] if k in QUICK else pytest.mark.long) for k in PROBLEMS]
)
def test_the_chain_has_the_means_and_variances_of_blup(name):
    problem = PROBLEMS[name]
    model = problem.build(known(problem), **FLAT)
    checks.assert_small(against_blup(problem, draws_of(model), ba.blup(model)))


class Reweighted(StudentT):
    """The weights start at one, and their first update gives them their last values."""

    FACTORS = np.exp(np.random.default_rng(0).normal(0.0, 1.5, len(TRIAL.data)))

    def draw_weights(self, values, rng):
        return self.FACTORS.copy()

    def draw_noise(self, values, rng):
        return 0.5


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in PROBLEMS if PROBLEMS[name].traits == 1])
def test_every_term_follows_the_latent_weights(name):
    problem = PROBLEMS[name]
    values = known(problem)
    weights = TRIAL.data["w"].to_numpy() * Reweighted.FACTORS
    expected = ba.blup(problem.build(values, weights=weights, **FLAT))
    unchanged = ba.blup(problem.build(values, **FLAT))
    assert values.pop("residual_variance") == 0.5
    model = problem.build(values, likelihood=Reweighted(6.0, 4.0, 0.5), **FLAT)
    draws = draws_of(model, 4000)
    checks.assert_small(against_blup(problem, draws, expected))
    assert checks.largest(against_blup(problem, draws, unchanged)) > checks.LIMIT


def log_likelihood(problem, values, method):
    values = {name: np.asarray(value)[None] for name, value in values.items()}
    (_, x, _), *effects = problem.effects(values)
    seen = ~np.isnan(np.ravel(problem.y))
    x, y, v = problem.by_cell(x)[seen], np.ravel(problem.y)[seen], problem.noise(values)[0]
    v = v + sum(problem.by_cell(z) @ own[0] @ problem.by_cell(z).T for _, z, own in effects)
    v = v[np.ix_(seen, seen)]
    if method == "ml":
        weighted = np.linalg.solve(v, x).T
        return stats.multivariate_normal.logpdf(
            y, x @ np.linalg.solve(weighted @ x, weighted @ y), v
        )
    contrasts = linalg.null_space(x.T)
    v, y = contrasts.T @ v @ contrasts, contrasts.T @ y
    total = np.linalg.slogdet(2 * np.pi * v)[1] + y @ np.linalg.solve(v, y)
    return -0.5 * (total + np.linalg.slogdet(x.T @ x)[1])


ESTIMATED = ["mixed", "kernels", "ar1", "gaussian", "families", "lande each", "family variances"]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "reml") for name in (*ESTIMATED, "ar1 each", "gaussian each")),
        *((name, "ml") for name in ("mixed", "mixed traits", "ar1")),
    ],
)
def test_the_estimates_are_a_maximum_of_the_likelihood(name, method):
    problem = PROBLEMS[name]
    found = ba.blup(problem.build(**FLAT), method=method)
    best = log_likelihood(problem, found.variances, method)
    assert found.log_likelihood == pytest.approx(best, abs=1e-4)
    for key, value in found.variances.items():
        for change in np.eye(np.size(value)) if np.ndim(value) == 1 else [1.0]:
            for factor in (0.95, 1.05 if key != "rho" else 1.0):
                near = found.variances | {key: value * factor**change}
                assert log_likelihood(problem, near, method) < best + 1e-4


def test_ml_integrates_out_a_fixed_effect_that_has_a_prior():
    problem = PROBLEMS["mixed"]
    values = known(problem)
    found = ba.blup(problem.build(values, intercept=None), method="ml")
    values = {name: np.asarray(value)[None] for name, value in values.items()}
    v = problem.noise(values)[0] + FIXED_SD**2 * np.outer(TRIAL.data["x"], TRIAL.data["x"])
    for _, z, own in problem.effects(values)[1:]:
        v += problem.by_cell(z) @ own[0] @ problem.by_cell(z).T
    mean = np.full(len(v), found.fixed_effects["effect"].iloc[0])
    assert found.log_likelihood == pytest.approx(
        stats.multivariate_normal.logpdf(problem.y, mean, v)
    )


def test_an_unstructured_covariance_must_be_given_and_is_joined_by_label():
    problem = PROBLEMS["unstructured"]
    values = known(problem)
    model = problem.build({"residual_variance": 0.5})
    with pytest.raises(ValueError, match="cannot estimate deviation_covariance"):
        ba.blup(model)
    table = pd.DataFrame(values["deviation_covariance"], *[TRIAL.dosages.columns] * 2)
    given = ba.blup(model, **values | {"deviation_covariance": table.iloc[::-1]})
    fixed = ba.blup(problem.build(values | {"deviation_covariance": table.iloc[:, ::-1]}))
    np.testing.assert_allclose(
        given.effects["family_deviations"], fixed.effects["family_deviations"]
    )


def test_mahalanobis_distances_are_under_the_covariance_of_the_effects(population, traits):
    found = ba.blup(
        ba.multitrait_ridge(population.genotypes, traits), marker_covariance=MATRIX / 50
    )
    table = found.marker_effects.unstack()
    squares = (table["effect"] @ np.linalg.inv(MATRIX / 50) * table["effect"].to_numpy()).sum(
        axis=1
    )
    np.testing.assert_allclose(table["mahalanobis_distance", "b"] ** 2, squares)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_estimates_agree_with_statsmodels(method, rng):
    """Ridge on few markers is a variance component, and so is each crossed factor."""
    x = pd.DataFrame(rng.integers(3, size=(60, 8)), [f"i{k}" for k in range(60)], list("abcdefgh"))
    data = x.iloc[np.arange(180) % 60].assign(
        age=rng.normal(50, 4, 180), pen=rng.integers(9, size=180)
    )
    data["y"] = (
        data[list(x)] @ rng.normal(0, 0.4, 8)
        + rng.normal(size=9)[data["pen"]]
        + rng.normal(0.1 * data["age"])
    )
    ours = ba.blup(ba.ridge(x, data["y"], formula="age + (1|pen)", data=data), method=method)
    components = {"marker": "0 + " + " + ".join(x), "pen": "0 + C(pen)"}
    table = (data - x.mean().reindex(data.columns, fill_value=0)).reset_index(drop=True)
    theirs = smf.mixedlm("y ~ age", table, groups=np.ones(180), vc_formula=components).fit(
        reml=method == "reml", gtol=1e-9
    )
    np.testing.assert_allclose(
        list(ours.variances.values()), [*theirs.vcomp, theirs.scale], rtol=1e-3
    )
    np.testing.assert_allclose(ours.fixed_effects["effect"], theirs.fe_params, rtol=1e-4)
    np.testing.assert_allclose(
        ours.marker_effects["effect"], theirs.random_effects[1][:8], rtol=1e-3
    )
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-5)


def test_given_values_and_priors_of_fixed_effects_are_used():
    problem = PROBLEMS["toeplitz"]
    values = known(problem)
    fixed = ba.blup(problem.build(values))
    given = ba.blup(
        problem.build(),
        rho=fixed.variances["rho"],
        **{k: v for k, v in values.items() if k != "partial_correlations"},
    )
    np.testing.assert_allclose(given.marker_effects, fixed.marker_effects)
    tight = ba.blup(problem.build(values, intercept=pm.Normal.dist(2, 1e-6), fixed_effects=-1.0))
    np.testing.assert_allclose(tight.fixed_effects["effect"], [2, -1], rtol=1e-6)
    held = ba.blup(problem.build(values, intercept=2.0, fixed_effects=-1.0))
    np.testing.assert_allclose(held.marker_effects, tight.marker_effects, rtol=1e-5)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_only_rescale(factor, population):
    plain, scaled = (
        ba.blup(ba.ridge(population.genotypes, population.phenotypes * f)) for f in (1, factor)
    )
    np.testing.assert_allclose(scaled.marker_effects["t"], plain.marker_effects["t"], rtol=1e-4)


def test_many_records_on_few_individuals_need_no_square_matrix(population, rng):
    y = population.phenotypes.iloc[rng.integers(60, size=30_000)] + rng.normal(size=30_000)
    data = pd.DataFrame({"x": rng.normal(size=len(y))}, y.index)
    ba.blup(ba.ridge(population.genotypes, population.phenotypes))  # Loads the kernels.
    tracemalloc.start()
    found = ba.blup(ba.ridge(population.genotypes, y, formula="x + (1|id)", data=data))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.02 * 8 * len(y) ** 2
    assert found.variances["residual_variance"] == pytest.approx(1, abs=4.5 * (2 / len(y)) ** 0.5)


def test_other_models_are_refused(population, monkeypatch):
    data = population.genotypes, population.phenotypes
    custom, ridge = ba.terms.Custom(lambda: pm.Normal("b") * np.arange(60)), ba.ridge(*data)
    for model, message in (
        (ba.bayes_cpi(*data), "'marker_effects' are not"),
        (ba.ridge(*data, terms=[custom]), "'custom' are not"),
        (ba.ridge(*data, intercept=pm.Laplace.dist(0, 1)), "flat, normal or known"),
        (pm.do(ridge, {"marker_effects": np.zeros(40)}), "were changed"),
    ):
        with pytest.raises(ValueError, match=message):
            ba.blup(model)
    with pytest.raises(TypeError, match="no parameter 'pi'"):
        ba.blup(ridge, pi=0.5)
    with pytest.raises(ValueError, match="marker_variance must be positive"):
        ba.blup(ridge, marker_variance=-1)
    monkeypatch.setattr("bayesalpha.analysis.reml.MAX_EQUATIONS", 50)
    with pytest.raises(ValueError, match="limit is 50 equations, and this model has 60"):
        ba.blup(ridge)
