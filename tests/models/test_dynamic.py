import itertools

import matplotlib.figure
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.kernels.dynamic import position_prior
from bayesalpha.pymc_internals.graphs import INTERPRETED
from tests.sampling.test_sample import START_METHODS, assert_same, quick

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning"),
    pytest.mark.xdist_group("dynamic"),
]
FIRST, SECOND = (1, 33), (2, 71)


@pytest.fixture(scope="module")
def data():
    return ba.simulate.cross(
        250,
        "f2",
        marker_spacing=5,
        additive={FIRST: [1.5, 1, 0], SECOND: [0, -1.5, 0.5]},
        dominance={FIRST: [0, 0, 2]},
        epistasis={(FIRST, SECOND): [1.5, 0, 0]},
        random_seed=0,
    )


def fit(cross, y, **options):
    model = ba.dynamic_qtl(cross, y, expected_qtl=2, **options)
    return ba.sample(model, 150, 50, 2, thin=4, cores=1, random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def idata(data):
    return fit(data.cross, data.phenotypes.iloc[:200], order=2)


def assert_found(table, loci):
    assert list(table["chromosome"]) == [str(name) for name, _ in loci]
    assert np.abs(table["position"] - [at for _, at in loci]).max() <= 6


def test_spacing_prior_by_enumeration(rng):
    following = np.array([2, 3, 4, 4, 5, 7, 8, 8])
    sets = [
        s for s in itertools.combinations(range(8), 3) if (following[list(s[:-1])] <= s[1:]).all()
    ]
    assert position_prior.count_sets(following, 3)[0, 3] == len(sets)
    np.testing.assert_allclose(
        position_prior.occupancy(following, 3), np.bincount(np.ravel(sets)) / len(sets)
    )
    drawn, counts = np.unique(
        np.sort(position_prior.draw_sets(following, 3, 400 * len(sets), rng)),
        axis=0,
        return_counts=True,
    )
    np.testing.assert_array_equal(drawn, sets)
    assert np.abs(counts - 400).max() < 4.5 * 20


@pytest.mark.slow
def test_the_prior_has_the_expected_numbers_and_a_bayes_factor_of_one():
    data = ba.simulate.cross(10, "f2", chromosome_lengths=[30, 20], random_seed=0)
    model = ba.dynamic_qtl(
        data.cross, data.phenotypes, order=0, expected_qtl=1, expected_epistasis=1
    )
    assert len(model.coords["slot"]) == round(2 + 3 * 2**0.5)
    names = ["qtl_loci", "included", "qtl_effects", "n_qtl"]
    draws = pm.draw([model[name] for name in names], 2000, random_seed=0, mode=INTERPRETED)
    assert draws[3].mean() == pytest.approx(2, abs=4.5 * draws[3].std() / 2000**0.5)

    idata = ba.sample(model, 2000, 0, 1, thin=1, random_seed=0, progressbar=False)
    for name, values in zip(names, draws, strict=True):
        idata.posterior[name].values[0] = values
    for table in (ba.qtl_profile(idata), ba.epistasis_profile(idata)):
        errors = np.sqrt(table["prior"] * (1 - table["prior"]) / 2000)
        assert (np.abs(table["probability"] - table["prior"]) < 4.5 * errors).all()
    assert ba.qtl_table(idata).empty
    assert ba.effect_curves(idata, min_bayes_factor=1e9).empty


def test_tables_recover_an_f2(idata):
    table, pairs = ba.qtl_table(idata), ba.epistasis_table(idata)
    assert_found(table, [FIRST, SECOND])
    truth = [[1.5, 1, 0, 0, 0, 2], [0, -1.5, 0.5, 0, 0, 0]]
    np.testing.assert_allclose(table.loc[:, "additive_0":], truth, atol=0.6)
    assert len(pairs) == 1
    np.testing.assert_allclose(
        pairs.loc[0, "additive_additive_0":].astype(float), [1.5] + [0] * 11, atol=0.6
    )
    assert ba.summary(idata).loc["n_qtl", "mean"] == pytest.approx(2, abs=0.2)


def test_curves(idata, data):
    times, truth = list(data.phenotypes.columns), data.genetic_values
    effects = ba.effect_curves(idata, [0, 5])["mean"]
    np.testing.assert_allclose(effects.iloc[:2], [0.5, 2.5], atol=0.6)
    share = ba.heritability_curve(idata, times)
    genetic, other = truth.iloc[:200].var(), (data.phenotypes - truth).iloc[:200].var()
    assert (np.abs(share["mean"] - genetic / (genetic + other)) < 4 * share["sd"]).all()
    new = ba.predict_curves(idata, data.cross, times)["mean"].unstack().loc[truth.index[200:]]
    assert new.corrwith(truth).min() > 0.85
    own = ba.predict_curves(idata, times=times)["mean"].unstack()
    assert (own - data.phenotypes).stack().std() < 1
    with pytest.raises(ValueError, match="times must be from 0 to 5"):
        ba.effect_curves(idata, [6])


def test_plots_draw_the_results(idata):
    axes = matplotlib.figure.Figure().subplots(3)
    assert ba.plots.qtl_profile(idata, ax=axes[0]) is axes[0]
    assert axes[0].lines[0].get_ydata().argmax() == pytest.approx(33, abs=6)
    assert len(ba.plots.epistasis_map(idata, ax=axes[1]).collections[0].get_paths()) >= 2
    named = ba.predict_curves(idata).loc[["id1"]].rename({"id1": r"$\bad{$"})
    ba.plots.curves(named, ax=axes[2]).figure.draw_without_rendering()
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), named["mean"])


def test_wide_and_long_tables_give_the_same_draws_in_any_units_on_any_cores(data):
    wide = data.phenotypes.iloc[:40].mask(np.random.default_rng(0).random((40, 6)) < 0.3)
    long = wide.stack().dropna().rename_axis(["id", "day"]).rename("height").reset_index("day")
    first = quick(ba.dynamic_qtl(data.cross, wide.add_prefix("T")))
    assert_same(
        first,
        quick(ba.dynamic_qtl(data.cross, long, times="day"), cores=2, mp_ctx=START_METHODS[0]),
    )
    scaled = quick(ba.dynamic_qtl(data.cross, long[["height"]] * 1e6, times=long["day"] * 60))
    np.testing.assert_allclose(
        scaled.posterior["heritability"], first.posterior["heritability"], atol=1e-6
    )


@pytest.mark.parametrize("case", ["one measurement", "repeated records", "traits", "own times"])
def test_special_cases(case, data, rng):
    y = data.phenotypes
    y, options = {
        "one measurement": (y[5], {}),
        "repeated records": (pd.concat([y[5], y[5] + rng.normal(size=250)]), {}),
        "traits": (y[[0, 2, 5]] * [1e-3, 1, 1e3], {"basis": "identity"}),
        "own times": (
            y,
            {"times": y.columns.to_numpy() + rng.uniform(-0.1, 0.1, y.shape), "order": 2},
        ),
    }[case]
    idata = fit(data.cross, y, **options)
    assert_found(ba.qtl_table(idata), [FIRST, SECOND])
    assert ba.heritability_curve(idata)["mean"].between(0.1, 0.8).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 6}, "order=6 is too high.*6 distinct times"),
        ({"times": [1, 2, 3]}, "times must have one value for each column"),
        ({"times": [0, 1, 2, 3, 4, np.nan]}, "ID 'id1' has no time"),
        ({"expected_qtl": 0}, "expected_qtl"),
        ({"expected_qtl": 40}, "needs a bound of 60 QTL"),
        ({"min_distance": 60}, "do not fit on this genome"),
        ({"qtl_genotypes": "known"}, "qtl_genotypes must be one of"),
    ],
)
def test_bad_options(options, message, data):
    with pytest.raises(ValueError, match=message):
        ba.dynamic_qtl(data.cross, data.phenotypes, **options)


@pytest.mark.slow
def test_root_gravitropism(data_folder):
    cross = ba.datasets.load_roots()
    assert cross.phenotypes.shape == (162, 241)
    model = ba.dynamic_qtl(cross, cross.phenotypes)
    idata = ba.sample(model, tune=100, cores=1, random_seed=0, progressbar=False)
    table, worst = ba.qtl_table(idata), ba.summary(idata)["r_hat"].max()
    print(table.iloc[:, :6].to_string(), f"\nlargest R-hat {worst:.3f}")
    assert table.query("chromosome == '1' and abs(position - 62) <= 5").shape[0] == 1
    assert table.query("chromosome == '4' and 35 <= position <= 52").shape[0] >= 1
    assert worst <= 1.02


@pytest.mark.long
def test_bare_pymc_predictive_sampling_and_nuts(data):
    options = {"order": 1, "expected_qtl": 1, "expected_epistasis": 0}
    y, quiet = data.phenotypes.iloc[:30], {"random_seed": 0, "progressbar": False}
    with ba.dynamic_qtl(data.cross, y, residual_variance=pm.HalfNormal.dist(2), **options) as model:
        idata = pm.sample(100, tune=100, chains=1, compute_convergence_checks=False, **quiet)
        replicates = pm.sample_posterior_predictive(idata, **quiet).posterior_predictive["y"]
        pm.compute_log_likelihood(idata, progressbar=False)
    assert "NUTS" in repr(ba.steps(model))
    assert np.corrcoef(replicates.mean(("chain", "draw")), y.to_numpy().ravel())[0, 1] > 0.9
    assert idata.log_likelihood["y"].shape == (1, 100, 180)
    assert ba.epistasis_table(idata).empty
