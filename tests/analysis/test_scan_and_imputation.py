import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesalpha as ba
from tests.released.cases import RUN
from tests.support.checks import assert_small, reloaded


def test_the_scan_is_weighted_least_squares(population, traits, rng):
    x = population.genotypes.to_pandas().astype(float).mask(rng.random((60, 40)) < 0.1)
    data = pd.DataFrame({"age": rng.normal(size=60), "w": rng.uniform(0.5, 2, 60)}, x.index)
    data["gene"] = x.iloc[:, 3].fillna(x.iloc[:, 3].mean())
    found = ba.marker_scan(x, traits[::-1], formula="age + gene", data=data, weights="w")
    assert found.loc[x.columns[3]].isna().all(axis=None)
    for marker in x.columns[[0, 17, 39]]:
        design = sm.add_constant(data[["age", "gene"]].assign(x=x[marker].fillna(x[marker].mean())))
        for trait, y in traits.items():
            fit = sm.WLS(y, design, data["w"], missing="drop").fit()
            expected = [part["x"] for part in (fit.params, fit.bse, fit.tvalues, fit.pvalues)]
            np.testing.assert_allclose(found.loc[(marker, trait)], expected, rtol=1e-6)


def test_the_scan_refuses_random_effects_and_warns_of_repeats(population):
    y = population.phenotypes
    with pytest.raises(ValueError, match="only fixed effects"):
        ba.marker_scan(population.genotypes, y, formula="(1|id)")
    with pytest.warns(UserWarning, match="several records"):
        ba.marker_scan(population.genotypes, pd.concat([y, y + 1]))


def test_the_scan_of_wheat_has_the_published_hits(data_folder):
    wheat = ba.datasets.load_wheat()
    table = ba.marker_scan(wheat.genotypes, wheat.phenotypes[["yield_1", "yield_2"]])
    assert (table["p_value"].unstack() < 0.05 / 1279).sum().tolist() == [29, 56]


@pytest.mark.slow
def test_imputed_cells_have_the_exact_conditional_distribution(rng, tmp_path):
    """At known covariances all cells are jointly normal, so the missing ones given the rest are."""
    noise = np.array([[1.0, 0.7, -0.4], [0.7, 1.5, 0.1], [-0.4, 0.1, 0.8]])
    markers = 0.1 * np.eye(3) + 0.05
    dosages, rows = (
        pd.DataFrame(rng.integers(3, size=(9, 4))).add_prefix("i", axis=0),
        np.arange(12) % 9,
    )
    x = (dosages - dosages.mean()).to_numpy()[rows]
    data = pd.DataFrame(
        {"age": rng.normal(size=12), "w": rng.uniform(0.4, 3, 12)}, dosages.index[rows]
    )
    y = pd.DataFrame(rng.normal(0, 2, (12, 3)), data.index, list("abc"))
    y.iloc[[1, 9], 0] = y.iloc[[1, 4], 2] = y.iloc[7, 1] = np.nan
    priors = {"intercept": pm.Normal.dist(0, 2), "fixed_effects": pm.Normal.dist(0, 1)}
    known = {"marker_covariance": markers, "residual_covariance": noise}
    model = ba.multitrait_ridge(
        dosages, y, formula="age", data=data, weights="w", **priors, **known
    )
    idata = reloaded(ba.sample(model, 2000, **RUN | {"tune": 50}), tmp_path)
    found = ba.impute(idata, model, prob=0.8)

    shared = 4.0 + np.outer(data["age"], data["age"])
    v = (
        np.kron(shared, np.eye(3))
        + np.kron(x @ x.T, markers)
        + np.kron(np.diag(1 / data["w"]), noise)
    )
    cells = y.to_numpy().ravel()
    absent = np.isnan(cells)
    slopes = np.linalg.solve(v[np.ix_(~absent, ~absent)], v[np.ix_(~absent, absent)])
    means = cells[~absent] @ slopes
    sds = np.sqrt(np.diag(v[np.ix_(absent, absent)] - v[np.ix_(absent, ~absent)] @ slopes))
    assert found.index.tolist() == [("i1", "a"), ("i1", "c"), ("i4", "c"), ("i7", "b"), ("i0", "a")]
    assert found["row"].tolist() == [1, 1, 4, 7, 9]
    # The 4,000 draws are nearly independent, and these are the errors of plain simulation.
    assert_small(dict(enumerate((found["mean"] - means) / sds * 4000**0.5)))
    assert_small(dict(enumerate((found["sd"] / sds - 1) * 8000**0.5)))
    below = stats.norm.cdf(found["lower"], means, sds)
    assert_small(dict(enumerate((below - 0.1) / np.sqrt(0.09 / 4000))))


def test_impute_needs_missing_cells_of_its_own_model(population, traits):
    model = ba.multitrait_bayes_cpi(population.genotypes, traits)
    idata = ba.sample(model, 5, **RUN)
    filled = traits.fillna(ba.impute(idata, model)["mean"].unstack())
    assert filled.notna().all(axis=None)
    complete = ba.multitrait_bayes_cpi(population.genotypes, filled)
    for fit, other, message in (
        (idata, complete, "not a whole fit of this model"),
        (ba.sample(complete, 5, **RUN), complete, "no missing cell"),
        (idata, ba.ridge(population.genotypes, traits["a"]), "several traits"),
    ):
        with pytest.raises(ValueError, match=message):
            ba.impute(fit, other)
