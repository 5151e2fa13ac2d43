"""What a trial accepts, what it refuses, and what it warns of."""

import functools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling.convergence import small_variables
from tests.support.checks import fit_from_prior
from tests.trials.dense import DOSAGES, FRAME, KINSHIP, LABELS, WEATHER

Y = FRAME["y"]
PLACES = FRAME["environment"]
COMPOUND = {"covariance": "compound"}


def build(genotypes=DOSAGES, y=Y, data=FRAME, **options):
    return ba.multi_environment(genotypes, y, data=data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 3}, "factors is 3, but 5 environments can identify at most 2"),
        ({"factors": 1.5}, "factors must be a whole number"),
        ({"environment": PLACES == "E1"}, "2 environments can identify at most 0"),
        ({"environment": np.ones(len(Y))}, "from 2 to 200 environments"),
        ({"environment": "site"}, "'site' is not a column of data"),
        ({"environment": PLACES.mask(Y.iloc[0] == Y)}, f"missing for these IDs: '{Y.index[0]}'"),
        ({"y": Y.mask(PLACES == "E3")}, "no records, or none with genotypes: 'E3'"),
        ({"genotypes": DOSAGES.drop(Y.index[PLACES == "E2"])}, "none with genotypes: 'E2'"),
        ({"y": FRAME[["y", "x"]]}, "y must be one trait"),
        ({"covariates": WEATHER.drop("E4")}, "no row for the environments 'E4'"),
        ({"covariates": WEATHER.mask(WEATHER.iloc[1, 1] == WEATHER)}, "'rain' .* 'E2', but is nan"),
        ({"covariates": WEATHER.assign(soil="clay")}, "'soil' must be a number"),
        ({"covariates": 0 * WEATHER}, "none of them differs"),
        ({"covariance": "diagonal"}, "covariance must be one of"),
        ({"covariance": "unstructured", "covariates": WEATHER}, "covariates needs covariance="),
        (COMPOUND | {"factors": 2}, "factors needs covariance='factor_analytic'"),
        ({"prior": ba.terms.BayesC}, "prior needs covariance='compound'"),
        (COMPOUND | {"prior": ba.bayes_c}, "prior must be a class such as"),
        (COMPOUND | {"prior": ba.terms.BayesC, "genotypes": KINSHIP}, "prior needs genotypes"),
        (COMPOUND | {"prior": ba.terms.BayesC, "covariates": WEATHER}, "cannot be used with prior"),
        ({"reaction_variance": 1.0}, "reaction_variance needs covariates"),
        ({"likelihood": "student_t"}, "student_t .* covariance='unstructured'"),
        ({"residual_groups": "environment"}, "no keyword 'residual_groups'"),
        ({"formula": "x + (1|"}, r"cannot read 'x \+ \(1\|'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(**options)


@pytest.mark.parametrize(("count", "most"), [(3, 1), (4, 1), (10, 6)])
def test_the_most_factors(count, most):
    environments = np.arange(len(Y)) % count
    assert len(build(environment=environments, factors=most).coords["kernel_factor"]) == most
    with pytest.raises(ValueError, match=f"at most {most}"):
        build(environment=environments, factors=most + 1)


@pytest.mark.parametrize(("relationship", "warns"), [(0.0, True), (0.5, False)])
def test_an_environment_that_nothing_links_is_named(relationship, warns):
    frame = FRAME.set_axis(FRAME.index.where(PLACES != "E5", "other " + FRAME.index))
    ids = frame.index.unique()
    sibs = ids.str.removeprefix("other ").to_numpy()
    matrix = relationship * (sibs[:, None] == sibs) + (1.0 - relationship) * np.eye(len(ids))
    with warnings.catch_warnings(record=True, action="always") as caught:
        build(pd.DataFrame(matrix, ids, ids), frame["y"], frame)
    expected = ["No line or relative links these environments to the others: 'E5'."]
    assert [str(one.message)[: len(expected[0])] for one in caught] == expected * warns


def test_years_are_labels_in_their_own_order_and_join_their_covariates():
    years = dict(zip(LABELS, (2010, 998, 2011, 2009, 2012), strict=True))
    frame = FRAME.assign(**{"the year": PLACES.map(years).astype(float)})
    covariates = WEATHER.drop("next").rename(years)
    model = build(data=frame, environment="the year", covariates=covariates, formula="`the year`:x")
    assert model.coords["environment"] == ("998", "2009", "2010", "2011", "2012")
    fit = fit_from_prior(model)
    assert list(ba.predict(fit, environments=[2011]).index.unique(1)) == ["2011"]
    assert len(ba.predict(fit, DOSAGES, data=frame)) == len(frame)


def test_the_order_of_the_records_and_of_the_genotypes_does_not_matter():
    frame = FRAME.sample(frac=1.0, random_state=0)
    models = build(KINSHIP), build(KINSHIP.iloc[::-1], frame["y"], frame)
    values = np.random.default_rng(0).normal(size=(len(KINSHIP), 5))
    densities = []
    for model in models:
        kernel = ba.steps(model).methods[0]._part._terms[0][0]
        own = pd.DataFrame(KINSHIP.to_numpy() @ values, KINSHIP.index).loc[
            list(model.coords["kernel_id"])
        ]
        point = model.initial_point(0) | {"kernel_coefficients": np.linalg.lstsq(kernel, own)[0]}
        densities.append(model.compile_logp(mode="FAST_COMPILE")(point))
    assert densities[0] == pytest.approx(densities[1])


def test_fractional_dosages_are_kept_as_they_are():
    dosages = 0.9 * DOSAGES + 0.05
    fit = fit_from_prior(build(dosages))
    own = ba.predict(fit)
    np.testing.assert_allclose(ba.predict(fit, dosages).loc[own.index], own, atol=1e-6)


def test_every_correlation_is_watched_and_no_loading():
    fit = fit_from_prior(build(environment=np.arange(len(Y)) % 17))
    assert "genetic_correlation" in small_variables(fit)
    assert "loadings" not in small_variables(fit)


@functools.cache
def prior_fit():
    return fit_from_prior(build(covariates=WEATHER))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: ba.predict(fit, environments=["E9"]), "no covariates for .*'E9'"),
        (lambda fit: ba.predict(fit, environments=WEATHER[["heat"]]), "lacks .*'rain'"),
        (lambda fit: ba.predict(fit, environments=2 * WEATHER), "'E1' had other covariates"),
        (lambda fit: ba.predict(fit, times=[1]), "times needs a fit of random_regression"),
        (lambda fit: ba.predict(fit, ["id35"]), "lacks these IDs: 'id35'. Pass their genotypes"),
        (lambda fit: ba.predict(fit, data=FRAME, environments="E1"), "Give only data"),
        (lambda fit: ba.selection(fit, weights={"E9": 1}), "no environment 'E9'"),
        (ba.marker_table, "no marker effects.*prior="),
        (lambda fit: ba.windows(fit, DOSAGES, 5), "no marker effects"),
        (lambda fit: ba.credible_sets(fit, DOSAGES), "no marker effects"),
        (lambda fit: ba.gini(fit, DOSAGES), "multi_environment|no marker effects"),
        (lambda fit: ba.blup(build()), "not for multi_environment"),
    ],
)
def test_what_a_fit_cannot_give_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(prior_fit())


def test_an_environment_far_outside_the_fit_is_warned_of():
    later = pd.DataFrame({"heat": [0.5, 0.5], "rain": [1.0, 950.0]}, ["near", "typo"])
    with pytest.warns(UserWarning, match="unreliable: 'typo'. In 'typo', 'rain' is 950"):
        ba.predict(prior_fit(), environments=later)
    with warnings.catch_warnings(action="error"):
        ba.predict(prior_fit(), environments=later[:1])


def test_the_plots_show_the_fit():
    plt.switch_backend("agg")
    fit = fit_from_prior(build(data=FRAME.replace("E2", r"$\E$")))
    ax = ba.plots.genetic_correlations(fit)
    labels = [tick.get_text().replace(r"\$", "$") for tick in ax.get_xticklabels()]
    means = group(fit, "posterior")["genetic_correlation"].mean(["chain", "draw"]).to_pandas()
    np.testing.assert_allclose(ax.images[0].get_array(), means.loc[labels, labels])
    ax.figure.canvas.draw()
    table = ba.predict(fit)
    ax = ba.plots.environments(table, ["id02"])
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), table.loc["id02", "mean"])
    ax.figure.canvas.draw()
    with pytest.raises(ValueError, match="no rows for 'nobody'"):
        ba.plots.environments(table, ["nobody"])
    plt.close("all")


def test_the_simulated_trial_has_its_correlations_and_heritability():
    wanted = np.array([[1.0, 0.7, -0.5], [0.7, 1.0, -0.2], [-0.5, -0.2, 1.0]])
    trials = ba.simulate.trials(1500, 1000, 3, correlation=wanted, heritability=0.3, random_seed=0)
    np.testing.assert_allclose(trials.genetic_values.corr(), wanted, atol=0.12)
    for label, rows in trials.phenotypes.groupby("environment"):
        assert len(rows) == 750
        share = rows["y"].corr(trials.genetic_values[label]) ** 2
        assert share == pytest.approx(0.3, abs=0.1)


def test_the_simulated_growth_has_its_heritability():
    growth = ba.simulate.growth(1500, 1000, 4, heritability=0.6, random_seed=0)
    records = growth.phenotypes.pivot(columns="time", values="y")
    np.testing.assert_allclose(records.corrwith(growth.genetic_values) ** 2, 0.6, atol=0.1)
