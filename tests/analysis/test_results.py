import arviz as az
import numpy as np
import pytest

import bayesalpha as ba
from bayesalpha.analysis.predict import Prediction


def fit(genotypes, y, **options):
    model = ba.ridge(genotypes, y, **options)
    return ba.sample(model, 1000, 20, 2, cores=1, random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def table(population):
    table = population.genotypes.to_pandas().astype(float)
    table.iloc[[1, 50], 2] = np.nan
    return table


@pytest.fixture(scope="module")
def idata(population, table):
    y, known = population.phenotypes.iloc[:45], {"marker_variance": 0.02, "residual_variance": 0.5}
    return fit(table.assign(constant=1), y, standardize=True, **known)


def test_predictions_are_blup_with_its_error(idata, table, population):
    x = (table - table.iloc[:45].mean()).fillna(0)
    x = (x / x.iloc[:45].std(ddof=0)).to_numpy()
    covariance = np.linalg.inv(x[:45].T @ x[:45] / 0.5 + np.eye(40) / 0.02)
    mean = x @ covariance @ x[:45].T @ population.phenotypes.iloc[:45] / 0.5
    sd = np.sqrt(np.einsum("ij,jk,ik->i", x, covariance, x))

    found = ba.predict(idata, table)
    assert list(found.columns) == ["mean", "sd", "lower", "upper", "reliability"]
    assert list(found.index) == list(table.index)
    error = 4.5 / np.sqrt(2000)  # The draws are independent.
    assert np.abs((found["mean"] - mean) / sd).max() < error
    assert np.abs(found["sd"] / sd - 1).max() < error / np.sqrt(2)
    assert np.abs((found["upper"] - mean) / sd - 1.96).max() < 2.7 * error
    assert found["reliability"].iloc[:45].mean() > found["reliability"].iloc[45:].mean() > 0


def test_markers_are_matched_by_name_and_individuals_are_independent(idata, table, monkeypatch):
    expected = ba.predict(idata, table)
    monkeypatch.setattr("bayesalpha.analysis.predictors._CANDIDATES_AT_ONCE", 7)
    monkeypatch.setattr("bayesalpha.analysis.predictors._VALUES_OF_EACH", 1)
    shuffled = table.assign(extra=0).iloc[::-2, ::-1]
    np.testing.assert_allclose(ba.predict(idata, shuffled), expected.iloc[::-2])
    np.testing.assert_allclose(ba.predict(idata, table.assign(c=1).to_numpy()), expected)


@pytest.mark.parametrize(("values", "sizes"), [(1, [2] * 30), (10**6, [60])])
def test_few_draws_let_all_candidates_share_one_pass(idata, table, values, sizes, monkeypatch):
    expected = ba.predict(idata, table)
    for module in ("predictors", "term_predictors"):
        monkeypatch.setattr(f"bayesalpha.analysis.{module}.CELLS_AT_ONCE", 100)
    monkeypatch.setattr("bayesalpha.analysis.predictors._VALUES_OF_EACH", values)
    assert [len(part.batch) for part in Prediction(idata, table).values()] == sizes
    np.testing.assert_allclose(ba.predict(idata, table), expected)


def test_absent_markers_are_named(idata, table):
    with pytest.raises(ValueError, match="lacks 1 of the fit's 40 markers: 'm07'"):
        ba.predict(idata, table.drop(columns="m07"))
    with pytest.raises(ValueError, match="has 40 markers and the fit was given 41"):
        ba.predict(idata, table.to_numpy())


def test_summary_agrees_with_arviz(idata):
    found, draws = ba.summary(idata), idata.posterior["heritability"].values
    assert list(found.index) == ["heritability", "genetic_variance", "intercept"]
    expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975]), az.ess(draws), az.rhat(draws)]
    row = found.loc["heritability", ["mean", "lower", "upper", "ess_bulk", "r_hat"]]
    np.testing.assert_allclose(row, np.array(expected, float), rtol=1e-3)
    assert ba.summary(idata, "marker_effects").index[0] == "marker_effects[m01]"
    with pytest.raises(ValueError, match="no 'pi'"):
        ba.summary(idata, ["pi"])
