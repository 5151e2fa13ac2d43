"""Prediction from fits with several terms, and for levels and families that are new."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from tests.analysis.test_blup import FLAT, PROBLEMS, TRIAL, known

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
NEW = TRIAL.dosages.iloc[:4].set_axis(["n0", "n1", "n2", "n3"])


def fit(name, draws=2000):
    model = PROBLEMS[name].build(known(PROBLEMS[name]), **FLAT)
    return ba.sample(model, draws, 50, 1, thin=2, random_seed=0, progressbar=False), ba.blup(model)


def assert_agree(sampled, exact):
    """Compare, with limits that allow for 500 effective draws."""
    assert sampled.index.equals(exact.index)
    assert ((sampled["mean"] - exact["mean"]) / exact["sd"]).abs().max() < 4.5 / 500**0.5
    assert (sampled["sd"] / exact["sd"] - 1).abs().max() < 4.5 / 1000**0.5
    assert ((sampled["upper"] - exact["mean"]) / exact["sd"] - 1.96).abs().max() < 12 / 500**0.5


@pytest.fixture(scope="module")
def mixed():
    return fit("mixed")


@pytest.fixture(scope="module")
def lande():
    return fit("lande")


def test_a_new_level_has_its_prior_and_a_stranger_is_a_founder(mixed, caplog):
    (idata, exact), data = mixed, pd.DataFrame({"x": 0.0, "pen": [0, 1, 77, 77]}, NEW.index)
    assert_agree(ba.predict(idata, NEW, data=data), exact.predict(NEW, data=data))
    assert "pen: 1 are new to the fit" in caplog.text
    values, x = known(PROBLEMS["mixed"]), (NEW - TRIAL.dosages.loc[TRIAL.recorded].mean()).fillna(0)
    draws = idata.posterior["marker_effects"].values[0] @ x.T
    found = ba.predict(idata, NEW)
    np.testing.assert_allclose(found["mean"], draws.mean())
    np.testing.assert_allclose(found["sd"] ** 2, draws.var(ddof=0) + values["pedigree_variance"])
    draws += idata.posterior["intercept"].values.T
    expected = draws.var(ddof=0) + values["pedigree_variance"] + values["pen_variance"]
    np.testing.assert_allclose(ba.predict(idata, NEW, data=data)["sd"][2:] ** 2, expected[2:])


def test_a_fit_stands_alone(mixed, tmp_path):
    mixed[0].to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    before, after = (
        ba.predict(idata, TRIAL.genotypes, data=TRIAL.data)
        for idata in (mixed[0], az.from_netcdf(tmp_path / "fit.nc"))
    )
    pd.testing.assert_frame_equal(before, after)


@pytest.mark.parametrize("name", ["families", "lande each", "family variances", "unstructured"])
def test_a_new_family_has_its_prior(name, caplog):
    problem, values = PROBLEMS[name], known(PROBLEMS[name])
    idata, exact = fit(name)
    families = pd.Series(["f0", "f1", "new", "new"], NEW.index)
    found = exact.predict(NEW, families=families)
    assert_agree(ba.predict(idata, NEW, families=families), found)
    assert_agree(ba.predict(idata, TRIAL.genotypes), exact.predict(TRIAL.genotypes))
    np.testing.assert_allclose(found[:2], exact.predict(TRIAL.genotypes)[:2], rtol=1e-6)

    effects, means, errors = problem.henderson(values)
    x, centre = NEW[2:], TRIAL.dosages.loc[TRIAL.recorded].mean()
    shared, own = (
        ((x - centre).fillna(0),) * 2
        if name != "lande each"
        else (x * 0 + (x.mean() - centre), (x - x.mean()).fillna(0))
    )
    shared = shared.fillna(shared.mean()).to_numpy()
    span, start = slice(5, 80), 6 * (name == "families")
    prior = effects[-1].covariance[0, start : start + 75, start : start + 75]
    if name == "family variances":
        prior = values["deviation_variance"].mean() * np.eye(75)
    variances = np.diag(
        shared @ errors[span, span] @ shared.T + own.to_numpy() @ prior @ own.to_numpy().T
    )
    np.testing.assert_allclose(found["mean"][2:], shared @ means[span], rtol=1e-4)
    np.testing.assert_allclose(found["pev"][2:], variances + values["family_variance"], rtol=1e-4)
    ba.predict(idata, NEW)
    assert "4 candidates have no family" in caplog.text


def test_merit_weighs_the_four_parts(lande):
    posterior, problem = lande[0].posterior.isel(chain=0), PROBLEMS["lande"]
    parts = {
        name: getattr(problem, name)({f"{name}_variance": np.ones(1)}).design
        @ posterior[f"{name}_effects"].values.T
        for name in ("between", "family", "within")
    }
    fitted = sum(parts.values()).loc[problem.y.index] + posterior["intercept"].values
    fitted += np.outer(TRIAL.data["x"], posterior["fixed_effects"])
    residuals = fitted.rsub(problem.y.to_numpy(), axis=0).groupby(level=0).mean()
    index = (
        0.5 * parts["between"]
        + 2 * parts["family"]
        - parts["within"]
        + 0.3 * residuals.reindex(TRIAL.dosages.index).fillna(0)
    )
    found = ba.merit(lande[0], TRIAL.genotypes, between=0.5, family=2, within=-1, residual=0.3)
    np.testing.assert_allclose(found["mean"], index.mean(axis=1), atol=1e-6)
    unseen = 0.09 * 0.5 * ~index.index.isin(TRIAL.recorded)
    np.testing.assert_allclose(found["sd"] ** 2, index.var(axis=1, ddof=0) + unseen, rtol=1e-5)
    np.testing.assert_allclose(
        ba.merit(lande[0], TRIAL.genotypes), ba.predict(lande[0], TRIAL.genotypes).iloc[:, :4]
    )


def test_marker_sets_share_a_table_or_have_their_own(population):
    table = population.genotypes.to_pandas()
    first, second = table.iloc[:, :25], table.iloc[::-1, 25:]
    model = ba.bayes_cpi(first, population.phenotypes, terms=[ba.terms.Lasso(second, name="genes")])
    idata = ba.sample(model, 20, 20, 1, random_seed=0, progressbar=False)
    effects = pd.concat([ba.marker_table(idata, term)["effect"] for term in (None, "genes")])
    for genotypes in (table, {"marker": first, "genes": second}):
        np.testing.assert_allclose(
            ba.predict(idata, genotypes)["mean"], (table - table.mean()) @ effects, atol=1e-6
        )


def test_what_cannot_be_predicted_is_named(mixed, lande):
    with pytest.raises(ValueError, match="cannot be found in the pedigree"):
        ba.predict(mixed[0], NEW.to_numpy())
    with pytest.raises(ValueError, match="cannot be found in the families"):
        ba.predict(lande[0], NEW.to_numpy())
    with pytest.raises(ValueError, match="'x' is missing for these IDs: 'n1'"):
        ba.predict(mixed[0], NEW, data=pd.DataFrame({"x": [0, None, 0, 0], "pen": 0}, NEW.index))
    with pytest.raises(ValueError, match="genotypes lacks these IDs: 'i"):
        ba.predict(mixed[0], NEW, data=TRIAL.data)
    with pytest.raises(ValueError, match="needs a whole fit of lande_thompson"):
        ba.merit(mixed[0], NEW)
    kernel = ba.blup(ba.gblup(TRIAL.kernel, TRIAL.y["a"]))
    assert kernel.predict().index.equals(TRIAL.kernel.index)
    with pytest.raises(ValueError, match="lacks these IDs: 'n0'"):
        kernel.predict(["i1", "n0"])
