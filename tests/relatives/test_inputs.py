"""Joining a pedigree, checking it against the genotypes, and the simulator."""

import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba
from tests.relatives.dense import DOSAGES, IDS, PEDIGREE, A, Y
from tests.support.checks import fit_from_prior

RENAMED = ("x" + PEDIGREE).set_axis("x" + IDS)
GROUPED = {"pedigree": PEDIGREE.fillna("G"), "parent_groups": ["G"]}
TWO = Y.to_frame("a").assign(b=Y.to_numpy() ** 2)


def ridge(genotypes=DOSAGES, y=Y, pedigree=PEDIGREE, **options):
    return ba.ridge(genotypes, y, pedigree=pedigree, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ridge(pedigree=RENAMED), "genotypes and the pedigree have no IDs in common"),
        (lambda: ridge(y=Y.set_axis("x" + Y.index)), "y and the pedigree have no IDs in common"),
        (lambda: ridge(DOSAGES.to_numpy()), "joined to the genotypes by ID"),
        (lambda: ridge(y=Y.to_numpy()), "y must be indexed by IDs"),
        (lambda: ridge(pedigree="pedigree.csv"), "must be a DataFrame, as read_pedigree returns"),
        (lambda: ridge(pedigree=None, polygenic=0.1), "but there is no pedigree"),
        (lambda: ridge(polygenic=1), "polygenic must be a share"),
        (lambda: ridge(polygenic=True), "polygenic must be a share"),
        (lambda: ridge(dominance=True), "dominance cannot be used with pedigree"),
        (lambda: ridge(imputation_variance="loose"), "must be 'tied', 'free' or a prior"),
        (lambda: ridge(imputation_variance=-1), "imputation_variance must be positive"),
        (lambda: ridge(imputation_covariance="free"), "Use imputation_variance"),
        (lambda: ridge(parent_groups="G1"), "parent_groups must list"),
        (lambda: ridge(parent_groups=["G1"]), "nobody has the parent 'G1'"),
        (lambda: ridge(parent_groups=[IDS[40]]), "has parents, so it is no group"),
        (lambda: ridge(y=Y.rename({IDS[1]: "G"}), **GROUPED), "'G' is in y"),
        (lambda: ridge(pedigree=PEDIGREE.fillna("-1")), "list it in parent_groups"),
        (lambda: ba.horseshoe(DOSAGES, Y, imputation_variance="tied", **GROUPED), "Use 'free'"),
        (lambda: ba.gblup(A, Y, pedigree=PEDIGREE), "need genotypes"),
        (lambda: ba.terms.SingleStep(ba.terms.Ridge(DOSAGES, on="sire"), PEDIGREE), "pairs or on"),
        (lambda: ba.terms.SingleStep(DOSAGES, PEDIGREE), "markers must be a term"),
        (lambda: ba.regression(Y, [ba.terms.Ridge(DOSAGES, pedigree=PEDIGREE)]), "SingleStep"),
        (lambda: ba.hierarchical(dense_map(), Y, pedigree=PEDIGREE), "takes no pedigree"),
        (lambda: ba.posterior_mode(ba.lasso(DOSAGES, Y, pedigree=PEDIGREE)), "pedigree"),
        (lambda: ba.blup(ba.bayes_cpi(DOSAGES, Y, pedigree=PEDIGREE)), "blup needs normal effects"),
    ],
)  # fmt: skip
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def dense_map():
    return ba.Genotypes(
        DOSAGES, pd.DataFrame({"chromosome": 1, "position": range(40)}, DOSAGES.columns)
    )


def test_those_whom_the_pedigree_lacks_are_founders_with_a_count(caplog):
    typed = DOSAGES.rename(index=dict(zip(DOSAGES.index[:2], ["g0", "g1"], strict=True)))
    model = ridge(typed, Y.rename({IDS[1]: "r0"}))
    assert "2 genotyped individuals are not in the pedigree, and are founders: 'g0'" in caplog.text
    assert "1 individuals are not in the pedigree, and are taken as founders: 'r0'" in caplog.text
    assert len(model.coords["record"]) == len(Y)
    assert list(ba.predict(fit_from_prior(model)).index) == [*IDS, "g0", "g1", "r0"]


def test_a_pedigree_whose_factor_may_take_long_is_announced(caplog, monkeypatch):
    one_sire = PEDIGREE.assign(sire=IDS[0]).mask(PEDIGREE.isna())
    ridge(pedigree=one_sire)
    assert "may be hours" not in caplog.text
    monkeypatch.setattr("bayesalpha.data.lineages._MOST_WITH_MANY_MATES", 0)
    ridge(pedigree=one_sire)
    assert "1 parents without genotypes have 4 or more mates" in caplog.text


@pytest.mark.parametrize(
    ("factory", "y", "is_tied"),
    [(ba.bayes_a, Y, True), (ba.horseshoe, Y, False), (ba.multitrait_bayes_b, TWO, False)],
)
def test_the_variance_is_tied_where_the_markers_can_learn_one(factory, y, is_tied):
    model = factory(DOSAGES, y, pedigree=PEDIGREE)
    variance = model["imputation_variance" if y.ndim == 1 else "imputation_covariance"]
    assert (variance in model.deterministics) == is_tied


def test_prediction_says_what_it_assumes(caplog):
    fit = fit_from_prior(ridge())
    late = Y.index.difference(DOSAGES.index)[:1]
    ba.predict(fit, DOSAGES[:1].set_axis(late))
    assert "1 individuals had no genotypes in the fit" in caplog.text
    assert ba.predict(fit, ["stranger"])["reliability"].item() == 0
    assert "1 are not in the pedigree, and are taken as founders: 'stranger'" in caplog.text
    np.testing.assert_allclose(ba.predict(fit, DOSAGES.to_numpy()), ba.predict(fit, DOSAGES))
    with pytest.raises(ValueError, match="other parents than the fit had"):
        ba.predict(fit, pedigree=PEDIGREE[-2:].assign(sire=IDS[1]))
    with pytest.raises(TypeError, match="the fit has no pedigree"):
        ba.predict(fit_from_prior(ba.ridge(DOSAGES, Y)), DOSAGES, pedigree=PEDIGREE)
    with pytest.raises(ValueError, match="needs genotypes"):
        ba.windows(fit, None, size=5)


@pytest.fixture(scope="module")
def herd():
    return ba.simulate.breeding_program(3, 100, n_sires=5, n_dams=20, genotyped=1.0, random_seed=0)


def test_wrong_parents_are_listed_among_wrong_and_missing_calls(herd, rng):
    dosages = herd.genotypes.to_pandas().astype(float)
    dosages = dosages.mask(rng.random(dosages.shape) < 0.01, rng.integers(3, size=dosages.shape))
    dosages = dosages.mask(rng.random(dosages.shape) < 0.2)
    assert ba.check_pedigree(herd.pedigree, dosages).empty
    pedigree = herd.pedigree.copy()
    pedigree.loc["id250", "sire"], pedigree.loc["id300", "dam"] = "id001", "id102"
    for coded in (dosages, dosages - 1, (dosages + rng.normal(0, 0.02, dosages.shape)).clip(0, 2)):
        wrong = ba.check_pedigree(pedigree, coded)
        assert wrong["role"].to_dict() == {"id250": "sire", "id300": "dam"}
        assert wrong.attrs["pairs"] == 400
    pair = dosages.loc[["id250", "id001"]].diff().iloc[1]
    assert list(wrong.loc["id250", ["markers", "conflicts"]]) == [
        pair.count(),
        (pair.abs() == 2).sum(),
    ]
    with pytest.warns(UserWarning, match="rule out 2 of the 400 parents"):
        ba.ridge(dosages, herd.phenotypes, pedigree=pedigree)


def test_lines_and_sex_chromosomes_give_no_false_conflicts(herd, rng, caplog):
    dosages = herd.genotypes.to_pandas().astype(float)
    lines = dosages.mask(dosages == 1, 2 * rng.integers(2, size=dosages.shape))
    assert ba.check_pedigree(herd.pedigree, lines).empty
    assert "200 individuals look like inbred lines" in caplog.text
    assert "No parent was checked" in caplog.text
    dosages.iloc[:, 600:] = lines.iloc[:, 600:]
    places = herd.genotypes.map.assign(chromosome=np.where(np.arange(1000) < 600, "1", "chrX"))
    assert len(ba.check_pedigree(herd.pedigree, dosages))
    assert ba.check_pedigree(herd.pedigree, ba.Genotypes(dosages, places)).empty


def test_the_simulated_herd_is_bred_from_its_best(herd):
    dosages, pedigree = herd.genotypes.to_pandas().astype(float), herd.pedigree.dropna()
    values = dosages @ herd.effects
    np.testing.assert_allclose(values - values[:100].mean(), herd.genetic_values, atol=1e-12)
    assert herd.genetic_values[:100].var(ddof=0) == pytest.approx(0.3)
    sires, dams = (dosages.loc[pedigree[role]].to_numpy() for role in pedigree)
    deviations = dosages.loc[pedigree.index].to_numpy() - (sires + dams) / 2
    spread = ((sires == 1) * 1.0 + (dams == 1)) / 4
    assert (deviations[spread == 0] == 0).all()
    assert (deviations**2).mean() == pytest.approx(spread.mean(), rel=0.03)
    males = herd.phenotypes[:100][herd.data["sex"][:100] == "M"]
    assert set(pedigree["sire"][:100]) == set(males.nlargest(5).index)
    assert herd.genetic_values[200:].mean() > 0.4
    with pytest.raises(ValueError, match="n_dams must be from 1 to half of size"):
        ba.simulate.breeding_program(size=100)


def test_the_pines_load(data_folder):
    pine = ba.datasets.load_pine_single_step(download=False)
    folder = data_folder / "pine_single_step"
    assert (pine.genotypes.shape, len(pine.pedigree)) == ((655, 4853), 2034)
    calls = pd.read_csv(folder / "genotypes.csv.gz", index_col="id", nrows=5)
    np.testing.assert_array_equal(pine.genotypes.to_pandas().loc[calls.index.astype(str)], calls)
    np.testing.assert_allclose(pine.phenotypes, ba.read_phenotypes(folder / "phenotypes.csv"))
    parents = ba.read_pedigree(folder / "pedigree.csv").loc[pine.pedigree.index].fillna("")
    assert (np.sort(parents, axis=1) == np.sort(pine.pedigree.fillna(""), axis=1)).all()
