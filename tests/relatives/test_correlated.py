"""Maternal effects and correlated slopes, against Mrode's example, dense solves and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from tests.relatives import dense
from tests.relatives.dense import IDS, KNOWN, PEDIGREE, A, Y, assert_same
from tests.relatives.test_known_variances import SCRIPT, assert_near
from tests.support.checks import QUIET, fit_from_prior, reloaded

BETWEEN = np.array([[0.5, -0.15], [-0.15, 0.3]])
OPTIONS = {name: KNOWN[name] for name in ("weights", "intercept", "residual_variance")}


def test_mrode_8_1():
    solution = ba.blup(SCRIPT["calves_model"]())
    effects = solution.effects["pedigree_effects"]["effect"].unstack().loc[list("1234")]
    np.testing.assert_allclose(effects, pd.DataFrame(SCRIPT["CALF_VALUES"]), atol=5.1e-4)


def maternal_solution(mothers):
    """Return the direct and the maternal effects, and the genetic part of anyone's record."""
    identity = pd.DataFrame(np.eye(len(A)), IDS, IDS)
    of_dams = identity.reindex(mothers).fillna(0).set_axis(IDS)
    designs = {"direct": np.kron(identity, [1, 0]), "maternal": np.kron(identity, [0, 1])}
    designs["record"] = designs["direct"] + np.kron(of_dams, [0, 1])
    labels = [*IDS, *(f"{part} {i}" for part in ("direct", "maternal") for i in IDS)]
    rows = np.vstack([designs[part] for part in ("record", "direct", "maternal")])
    return pd.DataFrame(rows @ np.kron(A, BETWEEN) @ rows.T, labels, labels)


def part(table, name):
    return table.loc[f"{name} " + IDS].set_axis(IDS)


@pytest.mark.parametrize("is_fostered", [False, True])
def test_maternal_effects_equal_a_dense_solve(is_fostered, tmp_path):
    """The last six animals are new to the fit."""
    mothers = PEDIGREE["dam"].shift(3) if is_fostered else PEDIGREE["dam"]
    data = mothers.to_frame("nurse")
    covariance = maternal_solution(mothers)
    expected = dense.posterior(covariance)
    term = ba.terms.Pedigree(
        PEDIGREE[:-6], maternal=is_fostered * "nurse" or True, covariance=BETWEEN
    )
    model = ba.regression(Y, [term], data=data, **OPTIONS)
    solution = ba.blup(model)
    assert_same(solution.predict(pedigree=PEDIGREE), part(expected, "direct"))
    assert_same(solution.genetic_values, part(expected, "direct").loc[Y.index.unique()])
    records = solution.predict(data=data, pedigree=PEDIGREE)
    intercept = solution.fixed_effects["effect"].item()
    np.testing.assert_allclose(records["mean"] - intercept, expected["mean"][IDS], atol=1e-8)

    idata = reloaded(ba.sample(model, 1500, 0, 1, thin=1, **QUIET), tmp_path)
    assert_near(ba.predict(idata, pedigree=PEDIGREE), part(expected, "direct"))
    assert_near(ba.predict(idata, pedigree=PEDIGREE, term="maternal"), part(expected, "maternal"))
    assert_near(ba.predict(idata, data=data, pedigree=PEDIGREE), records)
    posterior = group(idata, "posterior")
    direct = posterior["pedigree_effects"].sel(
        pedigree_part="direct", pedigree_id=Y.index.unique().values
    )
    variance = direct.var("pedigree_id")
    np.testing.assert_allclose(
        posterior["heritability"], variance / (variance + 0.15 + dense.NOISE)
    )


def test_loo_integrates_out_both_parts():
    term = ba.terms.Pedigree(PEDIGREE, maternal=True, covariance=BETWEEN)
    model = ba.regression(Y, [term], **OPTIONS | {"intercept": 0.0})
    precision = np.linalg.inv(
        dense.of_records(maternal_solution(PEDIGREE["dam"])) - dense.MEAN_SD**2
    )
    sds = precision.diagonal() ** -0.5
    idata = fit_from_prior(model)
    ba.compute_log_likelihood(idata, model, progressbar=False)
    expected = stats.norm.logpdf(precision @ Y.to_numpy() * sds**2, 0, sds)
    np.testing.assert_allclose(group(idata, "log_likelihood")["y"][0, 0], expected, atol=1e-7)


@pytest.fixture(scope="module")
def cages():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"cage": np.arange(150) // 6, "age": rng.uniform(0, 3, 150)})
    effects = rng.multivariate_normal([1, 0.5], BETWEEN, 25)[frame["cage"]]
    frame["y"] = effects[:, 0] + effects[:, 1] * frame["age"] + rng.normal(0, 0.4, 150)
    return frame.set_axis([f"r{k}" for k in range(150)])


def with_slopes(frame, **options):
    term = ba.terms.Random("cage", slopes="age", **options)
    return ba.regression(frame["y"], [term], formula="age", data=frame)


def test_correlated_slopes_have_the_reml_estimates_of_statsmodels(cages):
    theirs = smf.mixedlm("y ~ age", cages, groups="cage", re_formula="~age").fit(
        gtol=1e-9, method="bfgs"
    )
    solution = ba.blup(with_slopes(cages))
    np.testing.assert_allclose(solution.variances["cage_covariance"], theirs.cov_re, atol=2e-4)
    np.testing.assert_allclose(solution.predict(data=cages)["mean"], theirs.fittedvalues, atol=2e-4)


def test_a_new_level_has_the_variance_of_its_line(cages):
    rows = pd.DataFrame({"cage": ["new", "new", 3], "age": [0.0, 2.0, 2.0]}, list("abc"))
    term = ba.terms.Random("cage", slopes=["age"], covariance=BETWEEN)
    model = ba.regression(cages["y"], [term], data=cages, intercept=0.0, residual_variance=0.2)
    expected = ba.blup(model).predict(data=rows)
    np.testing.assert_allclose(expected["pev"][:2], [0.5, 0.5 - 4 * 0.15 + 4 * 0.3])
    assert_near(ba.predict(ba.sample(model, 1500, 0, 1, thin=1, **QUIET), data=rows), expected)


def test_the_default_prior_of_slopes_is_the_same_from_any_origin(cages):
    first, second = (
        ba.steps(with_slopes(frame)).methods[0]._covariance.prior.scale
        for frame in (cages, cages.assign(age=100 + 7 * cages["age"]))
    )
    change = np.array([[1, 100], [0, 7]])
    np.testing.assert_allclose(change @ second @ change.T, first, rtol=1e-7)


def test_slopes_in_a_formula_stay_independent(cages):
    model = ba.regression(cages["y"], formula="(age|cage)", data=cages)
    assert {"cage_variance", "cage_age_variance"} <= set(model.named_vars)
    assert "cage_covariance" not in model.named_vars


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: ba.terms.Random("cage", slopes="weight"), "data has no column 'weight'"),
        (lambda: ba.terms.Random("cage", slopes="sex"), "'sex' must hold finite numbers"),
        (lambda: ba.terms.Random("cage", slopes=["age", "age"]), "must not follow from each other"),
        (lambda: ba.terms.Random("cage", slopes=[1.0]), "slopes must be the name of a column"),
        (lambda: ba.terms.Random("cage", slopes="age", variance=1), "Give that, not a variance"),
        (lambda: ba.terms.Pedigree(PEDIGREE.assign(dam=None), maternal=True), "dam is known"),
        (lambda: ba.terms.Pedigree(PEDIGREE, maternal=True, covariance=1), "must be 2 x 2"),
        (lambda: ba.terms.Pedigree(PEDIGREE, maternal="sex"), "have no IDs in common"),
        (lambda: ba.terms.Pedigree(PEDIGREE, founder_means=0), "there are no parent_groups"),
        (
            lambda: ba.terms.Pedigree(PEDIGREE.fillna("G"), maternal=True, parent_groups=["G"]),
            "maternal cannot be used with parent_groups",
        ),
    ],
)
def test_bad_input_is_named(term, message):
    data = dense.HERD.data.assign(cage=np.arange(80) // 8, age=np.sin(np.arange(80)))
    with pytest.raises((ValueError, TypeError), match=message):
        ba.regression(Y, [term()], data=data)


def test_several_traits_are_refused_by_name():
    with pytest.raises(ValueError, match="maternal cannot be used with several traits"):
        ba.regression(
            Y.to_frame("a").assign(b=Y.to_numpy() ** 2),
            [ba.terms.Pedigree(PEDIGREE, maternal=True)],
        )
