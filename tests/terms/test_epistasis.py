import itertools

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from tests.released.cases import RUN
from tests.support.checks import reloaded

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")


@pytest.fixture
def dosages(rng):
    values = np.where(rng.random((300, 6)) < 0.03, np.nan, rng.binomial(2, 0.4, (300, 6)))
    return pd.DataFrame(values, [f"i{k}" for k in range(300)], list("abcdef"))


def test_the_kernel_is_ridge_on_every_pair(dosages, rng):
    table, pairs = dosages[:40], list(itertools.combinations("abcdef", 2))
    y = pd.Series(rng.normal(size=40), table.index)
    x = (table - table.mean()).fillna(0)
    z = np.column_stack([x[first] * x[second] for first, second in pairs])
    variance = 0.3 / (z**2).sum(axis=1).mean()
    terms = [
        ba.terms.Epistasis(table, variance=0.3),
        ba.terms.Ridge(table, pairs=pairs, marker_variance=variance),
    ]
    kernel, chosen = (ba.blup(ba.regression(y, [term], residual_variance=1.0)) for term in terms)
    z -= z.mean(axis=0)
    expected = np.linalg.solve(z.T @ z + np.eye(15) / variance, z.T @ y)
    np.testing.assert_allclose(chosen.effects["epistasis_effects"]["effect"], expected, atol=1e-6)
    assert chosen.effects["epistasis_effects"].index[0] == "a x b"
    for found in (kernel, chosen):
        values = found.predict(table)["mean"]
        np.testing.assert_allclose(values - values.mean(), z @ expected, atol=1e-5)


def test_a_pair_is_found_and_predicts_from_the_other_allele(dosages, rng, tmp_path):
    x = (dosages - dosages[:250].mean()).fillna(0)
    genetic = x["a"] + 2.0 * x["b"] * x["e"]
    y = (genetic + 0.5 * rng.normal(size=300))[:250]
    alleles = pd.DataFrame({"counted": "A", "other": "G"}, dosages.columns)
    genotypes = ba.Genotypes(dosages, alleles=alleles)
    pairs = ba.terms.BayesC(genotypes, pairs=[("a", "b"), ("b", "e"), ("c", "d")], pi=0.7)
    idata = reloaded(ba.sample(ba.ridge(genotypes, y, terms=[pairs]), 100, **RUN), tmp_path)
    table = ba.marker_table(idata, "epistasis")
    assert table["inclusion_probability"].round().to_dict() == {"a x b": 0, "b x e": 1, "c x d": 0}
    assert abs(table.loc["b x e", "effect"] - 2.0) < 4.5 * table.loc["b x e", "sd"]
    new = ba.predict(idata, ba.Genotypes(dosages[250:], alleles=alleles))["mean"]
    assert (new - genetic).std() < 0.15
    turned = alleles.copy()
    turned.loc["e"] = ["G", "A"]
    others = dosages[250:].assign(e=2 - dosages["e"]).iloc[:, ::-1]
    np.testing.assert_allclose(
        ba.predict(idata, ba.Genotypes(others, alleles=turned))["mean"], new, atol=1e-6
    )


def test_arrays_have_numbers_for_names_and_constant_markers_lose_their_pairs(dosages, rng, caplog):
    values, y = dosages.assign(a=1.0).to_numpy(), rng.normal(size=300)
    term = ba.terms.Ridge(values, pairs=np.array([[0, 1], [4, 2]]), marker_variance=1.0)
    found = ba.blup(ba.regression(y, [term]))
    assert "Set aside 1 pairs that have a constant marker: '0 x 1'" in caplog.text
    np.testing.assert_allclose(
        found.predict(values)["mean"], found.genetic_values["mean"], atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": ["a", "b"]}, "must list pairs"),
        ({"pairs": []}, "must list pairs"),
        ({"pairs": [("a", "z")]}, "lack these markers: 'z'"),
        ({"pairs": [("a", "a")]}, "two different markers.*'a x a'"),
        ({"pairs": [("a", "b"), ("b", "a")]}, "only once.*'b x a'"),
        ({"pairs": [("a", "b")], "coding": "dominance"}, "no other coding"),
    ],
)
def test_bad_pairs(options, message, dosages):
    with pytest.raises(ValueError, match=message):
        ba.terms.Ridge(dosages, **options)
