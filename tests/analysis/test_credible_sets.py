"""Credible sets, from draws that are written by hand and from fits."""

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group, set_group
from tests.support.checks import QUIET, reloaded


def linked_genotypes():
    """Markers 0, 1 and 2 are alike, and 2 counts the other allele. So are 10 to 29."""
    rng = np.random.default_rng(0)
    dosages = rng.integers(0, 3, (200, 100))
    for first, others in ((0, [1, 2]), (10, range(11, 30))):
        for j in others:
            dosages[:, j] = np.where(rng.random(200) < 0.1, dosages[:, j], dosages[:, first])
    dosages[:, 2] = 2 - dosages[:, 2]
    names = [f"m{j}" for j in range(100)]
    places = pd.DataFrame({"chromosome": np.arange(100) // 50, "position": np.arange(100.0)}, names)
    return ba.Genotypes(pd.DataFrame(dosages, columns=names), places)


G = linked_genotypes()
X = G.to_pandas().astype(float)
Y = X["m0"] - 0.8 * X["m60"] + np.random.default_rng(1).normal(0, 0.8, 200)


def fit_with(effects):
    """Return a fit whose 100 draws have these effects."""
    idata = ba.sample(ba.bayes_c(G, Y), 100, 1, 1, thin=1, **QUIET)
    posterior = group(idata, "posterior").copy(deep=True)
    posterior["marker_effects"].values[0] = effects
    posterior["genetic_variance"].values[0] = np.var(effects @ X.to_numpy().T, axis=1)
    set_group(idata, "posterior", posterior)
    return idata


def test_a_set_has_the_fewest_markers_that_cover_the_draws():
    effects = np.zeros((100, 100))
    effects[:60, 1] = effects[90:94, 0] = 1.0
    effects[50:90, 2] = -1.0  # In ten draws beside marker 1, so the two have a sum of one.
    effects[:, 60] = 2.0
    effects[:50, 70] = effects[50:, 80] = 1.0  # They cover every draw, but are not linked.
    idata = fit_with(effects)
    sets = ba.credible_sets(idata, G, 0.9)
    assert sets["markers"].tolist() == [("m60",), ("m1", "m2")]
    variances = np.var(effects[:, 1:3] @ X[["m1", "m2"]].to_numpy().T, axis=1)
    share = np.mean(variances / idata.posterior["genetic_variance"].values[0])
    expected = [0.9, -X["m1"].corr(X["m2"]), share, 1.0, 2.0]
    columns = ["probability", "purity", "variance_share", "start", "end"]
    np.testing.assert_allclose(sets.loc[1, columns].astype(float), expected, 1e-5)
    assert ba.credible_sets(idata, G, 0.94)["markers"][1] == ("m1", "m2", "m0")
    assert len(ba.credible_sets(idata, G)) == 1
    assert len(ba.credible_sets(idata, G, 0.9, purity=0.99)) == 1
    reordered = ba.credible_sets(idata, X.iloc[::-1, ::-1], 0.9)
    pd.testing.assert_frame_equal(reordered, sets[reordered.columns])


def test_tiny_effects_do_not_make_a_marker_the_lead():
    effects = np.zeros((100, 100))
    effects[:, 0] = 1e-3
    effects[:70, 1] = effects[70:, 0] = 1.0
    assert ba.credible_sets(fit_with(effects), G)["markers"].tolist() == [("m1", "m0")]


def test_tiny_effects_make_no_set_and_complete_none(rng):
    effects = np.zeros((100, 100))
    effects[:, 10:30] = rng.normal(0, 0.01, (100, 20)) * (rng.random((100, 20)) < 0.5)
    effects[:, 60] = effects[:70, 0] = effects[70:, 2] = 1.0
    effects[:, 1] = 0.001
    idata = fit_with(effects)
    for threshold in (0.0, 0.01):
        sets = ba.credible_sets(idata, G, threshold=threshold)
        assert set(sets["markers"]) == {("m60",), ("m0", "m2")}


def test_a_cloud_with_only_its_share_of_the_variance_is_no_set(rng):
    effects = rng.normal(size=(100, 100)) * (rng.random((100, 100)) < 0.5)
    sets = ba.credible_sets(fit_with(effects), G)
    assert (effects[:, 10:30] ** 2 > 0.5).any(axis=1).all()
    assert sets.empty
    assert {"markers", "probability", "purity"} <= set(sets)


def test_each_trait_has_its_own_sets(tmp_path):
    other = X["m80"] + np.random.default_rng(2).normal(0, 0.8, 200)
    model = ba.multitrait_bayes_cpi(G, pd.DataFrame({"a": Y, "b": other}))
    idata = reloaded(ba.sample(model, 150, 50, 1, thin=2, **QUIET), tmp_path)
    sets = ba.credible_sets(idata, G)
    assert {(row.trait, row.lead) for row in sets.itertuples()} == {
        ("a", "m0"), ("a", "m60"), ("b", "m80")
    }  # fmt: skip
    for row in sets.itertuples():
        included = idata.posterior["included"].sel(trait=row.trait, marker=list(row.markers))
        assert row.probability == included.any("marker").mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 95}, "coverage must be between 0 and 1"),
        ({"coverage": 0}, "coverage must be"),
        ({"purity": -0.5}, "purity must be"),
        ({"threshold": 1}, "threshold must be"),
        ({"threshold": np.nan}, "threshold must be"),
        ({"term": "chip"}, "term must be one of"),
        ({}, "needs a mixture"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        ba.credible_sets(fit_with(np.ones((100, 100))), G, **options)
