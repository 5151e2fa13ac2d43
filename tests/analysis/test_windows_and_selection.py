import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from tests.terms.test_mixed_terms import FRAME, PEDIGREE, TRAITS, G, Y

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
X = G.to_pandas().astype(float) - G.to_pandas().astype(float).mean()


def fit(model):
    return ba.sample(model, 60, 20, 1, random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def idata():
    shuffled = ba.Genotypes(G.to_pandas().sample(frac=1, axis=1, random_state=0), G.map)
    return fit(ba.multitrait_bayes_cpi(shuffled, TRAITS))


def effects_of(idata, trait):
    return idata.posterior["marker_effects"].sel(chain=0, trait=trait).to_pandas()


@pytest.mark.parametrize(("size", "by"), [(30, None), (6, "markers")])
def test_windows_share_the_variance_of_the_genetic_values(idata, size, by):
    table, effects = ba.windows(idata, G, size, by=by, threshold=0.1), effects_of(idata, "b")
    assert table["n_markers"].sum() == 2 * 40
    for _, row in table[table["trait"] == "b"].iterrows():
        inside = G.map.index[
            (G.map["chromosome"] == row["chromosome"])
            & G.map["position"].between(row["start"], row["end"])
        ]
        assert len(inside) == row["n_markers"]
        assert len(inside) <= 6 if by else row["start"] // 30 == row["end"] // 30
        shares = ((X[inside] @ effects[inside].T).var() / (X @ effects.T).var()).fillna(0)
        expected = [
            shares.mean(),
            shares.quantile(0.975),
            (shares > 0.1).mean(),
            effects[inside].any(axis=1).mean(),
        ]
        np.testing.assert_allclose(
            row[["share", "upper", "prob_share_above", "prob_any_effect"]].astype(float), expected
        )


def test_windows_without_a_map_and_in_families(idata, caplog):
    assert list(ba.windows(idata, G.to_pandas(), 15)["n_markers"][::2]) == [15, 15, 10]
    assert "no map, so a window is 15 markers" in caplog.text
    with pytest.raises(ValueError, match="size must be a positive length"):
        ba.windows(idata, G, 0)
    families = fit(ba.hierarchical(G, Y, families=FRAME["fam"]))
    parts = X.to_numpy() * families.posterior["family_deviations"].values[0][:, FRAME["fam"]]
    expected = (parts[..., :20].sum(axis=2).var(axis=1) / parts.sum(axis=2).var(axis=1)).mean()
    assert ba.windows(families, G, 1000, term="deviation")["share"][0] == pytest.approx(expected)


def test_an_index_and_the_probability_of_the_top(idata):
    index = X @ (2 * effects_of(idata, "a") - effects_of(idata, "b")).T
    found = ba.selection(idata, G, top=5, weights={"b": -1, "a": 2}, prob=0.8)
    assert list(found.index) == list(index.mean(axis=1).sort_values(ascending=False).index)
    index = index.loc[found.index]
    np.testing.assert_allclose(found["lower"], index.quantile(0.1, axis=1))
    low, high = (
        (index.round(9).rank(ascending=False, method=m) <= 5).mean(axis=1) for m in ("max", "min")
    )
    assert found["prob_top"].between(low - 1e-9, high + 1e-9).all()
    assert found["prob_top"].sum() == pytest.approx(5)
    twins = G.to_pandas().iloc[[0, 0]].set_axis(["x", "y"])
    assert list(ba.selection(idata, twins, top=1, weights={"a": 1})["prob_top"]) == [0.5, 0.5]
    for options, message in (
        ({}, "weights is needed"),
        ({"weights": [1, 1], "top": 61}, "only 60"),
        ({"weights": {"c": 1}}, "labelled"),
    ):
        with pytest.raises(ValueError, match=message):
            ba.selection(idata, G, **options)


def test_the_index_of_a_stranger_has_the_covariance_of_its_prior():
    matrix, weights = np.array([[1.0, -0.6], [-0.6, 0.5]]), np.array([1.0, 2.0])
    several = fit(ba.regression(TRAITS, [ba.terms.Pedigree(PEDIGREE, covariance=matrix)]))
    assert ba.selection(several, ["new"], weights=weights)["sd"].item() ** 2 == pytest.approx(
        weights @ matrix @ weights
    )
    one = fit(ba.regression(Y, [ba.terms.Pedigree(PEDIGREE, variance=0.25)]))
    assert ba.selection(one, ["new"], weights=-3)["sd"].item() == pytest.approx(1.5)
    pd.testing.assert_series_equal(
        ba.selection(one)["mean"].sort_index(), ba.predict(one)["mean"].sort_index()
    )
