"""Single-step at known variances, against a dense solve with H and against Mrode's example."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesalpha as ba
from bayesalpha.analysis.draws import all_draws
from bayesalpha.kernels.relatives import pseudo_records
from bayesalpha.pymc_internals.versions import group
from tests.relatives import dense
from tests.relatives.dense import DOSAGES, IDS, KNOWN, PEDIGREE, A, Y, assert_same
from tests.support.checks import QUIET, fit_from_prior, reloaded

ANNOTATED = {"annotations": np.arange(40.0) ** 2, "annotation_effects": 1.5}
SCRIPT = runpy.run_path(Path(__file__).parents[2] / "models/single_step/reproduce.py")


def single_step(pedigree=PEDIGREE, factory=ba.ridge, **options):
    return factory(DOSAGES, Y, pedigree=pedigree, **KNOWN | options)


@pytest.mark.parametrize(("share", "founders"), [(0.0, False), (0.05, False), (0.3, True)])
def test_ridge_is_single_step_gblup(share, founders):
    options = {} if founders else {"founder_means": 0}
    solution = ba.blup(single_step(PEDIGREE[::-1], polygenic=share, **options))
    expected = dense.posterior(dense.genetic_covariance(share, founders))
    assert list(solution.predict().index) == list(IDS[::-1])
    assert_same(solution.predict(), expected)
    assert_same(solution.predict(DOSAGES), expected.loc[DOSAGES.index])
    assert_same(solution.genetic_values, expected.loc[Y.index.unique()])


def with_imputed_means(share, shares=None):
    """Return the covariance if the founders' allele frequencies have a flat prior.

    Given the genotypes they are normal about their GLS estimate (Gengler et al. 2007).
    """
    typed = DOSAGES.index
    a = A if shares is None else A + 10 * shares @ shares.T
    inverse = np.linalg.inv(a.loc[typed, typed])
    imputed = dense.imputation(a).to_numpy()
    left = 1 - imputed.sum(axis=1)
    x = (imputed + np.outer(left, inverse.sum(axis=0)) / inverse.sum()) @ dense.centred(
        DOSAGES
    ).values
    residuals = a - imputed @ a.loc[typed].to_numpy() + np.outer(left, left) / inverse.sum()
    return dense.MARKER * (x @ x.T + dense.TOTAL * (residuals + share / (1 - share) * A))


def test_by_default_the_founders_have_the_frequencies_that_the_genotypes_imply(tmp_path):
    pedigree = PEDIGREE.copy()
    pedigree.iloc[:10] = "old"
    shares = dense.group_shares(pedigree, ["old"])
    for options, expected in (
        ({}, with_imputed_means(0.2)),
        ({"pedigree": pedigree, "parent_groups": ["old"]}, with_imputed_means(0.2, shares)),
    ):
        model = single_step(polygenic=0.2, founder_means=None, **options)
        assert_same(ba.blup(model).predict(), dense.posterior(expected))
    idata = reloaded(ba.sample(model, 1500, 0, 1, thin=1, **QUIET), tmp_path)
    assert_near(ba.predict(idata), dense.posterior(expected))
    assert list(group(idata, "posterior")["parent_group"].values) == ["ungrouped", "old"]


@pytest.mark.slow
def test_selection_does_not_shrink_the_genetic_variance():
    """With a free mean of the founders, as in JWAS and hibayes, it does."""
    estimates = []
    for seed in range(4):
        herd = ba.simulate.breeding_program(
            5, 120, n_sires=6, n_dams=30, n_markers=300, random_seed=seed
        )
        for means in (None, pm.Flat.dist()):
            model = ba.gblup(
                herd.genotypes, herd.phenotypes, pedigree=herd.pedigree, founder_means=means
            )
            estimates.append(ba.blup(model).variances["kernel_variance"])
    imputed, free = np.reshape(estimates, (-1, 2)).mean(axis=0)
    assert imputed == pytest.approx(0.3, abs=0.1)
    assert free < 0.6 * imputed


def test_gblup_and_several_traits_have_the_same_solution():
    expected = dense.posterior(dense.genetic_covariance(0.1))
    shared = {k: KNOWN[k] for k in ("weights", "intercept", "founder_means")}
    shared |= {"pedigree": PEDIGREE, "polygenic": 0.1}
    kernel = dense.MARKER * dense.TOTAL
    model = ba.gblup(DOSAGES, Y, kernel_variance=kernel, residual_variance=dense.NOISE, **shared)
    assert_same(ba.blup(model).predict(), expected)
    model = ba.multitrait_ridge(
        DOSAGES,
        pd.DataFrame({"a": Y.to_numpy(), "b": np.sin(Y.to_numpy())}, Y.index),
        marker_covariance=np.diag([dense.MARKER, 1.0]),
        residual_covariance=np.diag([dense.NOISE, 1.0]),
        **shared,
    )
    assert_same(ba.blup(model).predict().xs("a", level="trait"), expected)


def test_groups_of_unknown_parents_have_their_own_means():
    pedigree = PEDIGREE.copy()
    pedigree.iloc[:10] = "old"
    pedigree["dam"] = pedigree["dam"].mask(pedigree["dam"].isna() & (IDS[20] < IDS), "-1")
    shares = dense.group_shares(pedigree, ["old", "-1"])
    shares.insert(0, "others", 1 - shares.sum(axis=1))
    columns = shares - dense.imputation().to_numpy() @ shares.loc[DOSAGES.index].to_numpy()
    covariance = (
        dense.genetic_covariance(founders=False) + dense.FOUNDER_SD**2 * columns @ columns.T
    )
    solution = ba.blup(single_step(pedigree, parent_groups=["old", -1]))
    assert_same(solution.predict(), dense.posterior(covariance))
    assert list(solution.effects["founder_means"].index) == ["ungrouped", "old", "-1"]

    options = {"variance": 0.3, "founder_means": KNOWN["founder_means"]}
    term = ba.terms.Pedigree(pedigree[:-3], parent_groups=["old", "-1"], **options)
    others = {k: KNOWN[k] for k in ("weights", "intercept", "residual_variance")}
    solution = ba.blup(ba.regression(Y, [term], **others))
    columns = (shares - shares.loc[Y.index].mean()).drop(columns="others")
    expected = dense.posterior(0.3 * A + dense.FOUNDER_SD**2 * columns @ columns.T)
    assert_same(solution.predict(pedigree=pedigree), expected)
    assert_same(solution.genetic_values, expected.loc[Y.index.unique()])


def test_reml_finds_the_maximum_of_the_dense_likelihood():
    def deviance(logs):
        h = dense.h_matrix(0.2).loc[Y.index, Y.index].to_numpy()
        v = np.exp(logs[0]) * dense.TOTAL / 0.8 * h + np.exp(logs[1]) * np.eye(len(Y))
        return -stats.multivariate_normal(cov=v + dense.MEAN_SD**2).logpdf(Y)

    options = {"polygenic": 0.2, "founder_means": 0, "intercept": KNOWN["intercept"]}
    found = ba.blup(ba.ridge(DOSAGES, Y, pedigree=PEDIGREE, **options)).variances
    assert list(found) == ["marker_variance", "residual_variance"]
    best = np.exp(optimize.minimize(deviance, [-3.0, -1.0], tol=1e-9).x)
    np.testing.assert_allclose(list(found.values()), best, rtol=1e-3)


def test_with_everyone_genotyped_it_is_the_plain_model():
    herd = ba.simulate.breeding_program(3, 20, n_sires=2, n_dams=5, genotyped=1.0, random_seed=0)
    y = herd.phenotypes.iloc[5:50]
    for factory in (ba.bayes_cpi, ba.bayes_a, ba.ridge):
        plain, joined = (
            factory(herd.genotypes, y),
            factory(herd.genotypes, y, pedigree=herd.pedigree),
        )
        rng = np.random.default_rng(0)
        point = {
            name: (value + rng.random(value.shape)).astype(value.dtype)
            for name, value in plain.initial_point().items()
        }
        assert [rv.name for rv in joined.free_RVs] == [rv.name for rv in plain.free_RVs]
        densities = [model.compile_logp(mode="FAST_COMPILE")(point) for model in (plain, joined)]
        assert densities[1] == pytest.approx(densities[0], abs=1e-8)
    assert_same(ba.blup(joined).predict(), ba.blup(plain).predict(herd.genotypes), 1e-6)


def test_mrode_12_1():
    solution = ba.blup(SCRIPT["bulls_model"]())
    base = solution.effects["founder_means"]["effect"].item()
    expected = np.array(SCRIPT["BULL_VALUES"].split(), float)
    np.testing.assert_allclose(solution.predict()["mean"] - base, expected, atol=5.1e-4)
    assert solution.fixed_effects["effect"].item() + base == pytest.approx(9.9261, abs=5.1e-5)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    idata = ba.sample(single_step(polygenic=0.3), 1500, 20, 1, thin=1, **QUIET)
    return reloaded(idata, tmp_path_factory.mktemp("relatives"))


def assert_near(found, expected):
    """Compare 1,500 draws with exact values. These limits are about five standard errors."""
    sds = np.sqrt(expected["pev"])
    assert ((found["mean"] - expected["mean"]) / sds).abs().max(skipna=False) < 0.17
    np.testing.assert_allclose(found["sd"], sds, rtol=0.1)


def test_a_fit_predicts_everyone_in_the_pedigree(fit):
    found = ba.predict(fit)
    assert list(found.index) == list(IDS)
    assert len(group(fit, "posterior")["single_step_id"]) < len(IDS)
    assert_near(found, dense.posterior(dense.genetic_covariance(0.3)))
    assert_same(ba.predict(fit, DOSAGES), found.loc[DOSAGES.index], 1e-6)
    assert_same(ba.predict(fit, list(IDS[[70, 3]])), found.iloc[[70, 3], :2])
    others = IDS.difference(DOSAGES.index)
    prior = dense.MARKER * dense.TOTAL / 0.7 * pd.Series(np.diag(A), IDS)[others]
    expected = (1 - found["sd"][others] ** 2 / prior).clip(0)
    np.testing.assert_allclose(found["reliability"][others], expected, atol=1e-9)
    assert expected.max() > 0.2


def test_new_candidates_are_as_if_they_had_been_in_the_pedigree(fit, monkeypatch):
    """They have parents with genotypes, without them, new ones and unknown ones."""
    typed, untyped = DOSAGES.index[-1], IDS.difference(DOSAGES.index)[-1]
    parents = [[typed, untyped], [untyped, None], ["n0", "n1"], ["n2", "n0"]]
    new = pd.DataFrame(parents, ["n0", "n1", "n2", "n3"], ["sire", "dam"])
    whole = pd.concat([PEDIGREE, new])
    expected = ba.blup(single_step(whole, polygenic=0.3)).predict().loc[new.index]
    solution = ba.blup(single_step(polygenic=0.3))
    assert_same(solution.predict(pedigree=new), expected)
    assert_near(ba.predict(fit, pedigree=new), expected)
    monkeypatch.setattr(dense, "A", dense.tabular_relationships(whole))
    monkeypatch.setattr(dense, "IDS", whole.index)
    monkeypatch.setattr(dense.imputation, "__defaults__", (dense.A,))
    assert_same(expected, dense.posterior(dense.genetic_covariance(0.3)).loc[new.index])


def test_new_genotypes_reach_their_offspring(fit):
    calls = DOSAGES.iloc[[0, 5], ::-1].set_axis(DOSAGES.columns, axis=1).set_axis(["g0", "g1"])
    new = pd.DataFrame({"sire": [IDS[40], "g0"], "dam": [IDS[41], "g1"]}, ["g0", "calf"])
    found = ba.predict(fit, calls, pedigree=new)
    assert list(found.index) == ["g0", "g1", "calf"]
    assert found["mean"]["calf"] == pytest.approx(found["mean"][:2].mean())
    means = {name: draws.mean(axis=0) for name, draws in all_draws(fit).items()}
    polygenic = pd.Series(means["polygenic_effects"], group(fit, "posterior")["single_step_id"])
    inherited = ba.predict(fit, calls)["mean"] + [polygenic[IDS[40:42]].mean(), 0.0]
    np.testing.assert_allclose(
        ba.predict(fit, calls)["mean"], dense.centred(calls) @ means["marker_effects"]
    )
    np.testing.assert_allclose(found["mean"][:2], inherited)
    assert_near(found, ba.blup(single_step(polygenic=0.3)).predict(calls, pedigree=new))


@pytest.mark.parametrize("is_mixture", [False, True])
def test_loo_integrates_out_all_the_parts(is_mixture):
    options = {"factory": ba.bayes_c, "pi": 0.0} if is_mixture else {}
    model = single_step(polygenic=0.3, **options | {"intercept": 0.0})
    precision = np.linalg.inv(dense.of_records(dense.genetic_covariance(0.3)) - dense.MEAN_SD**2)
    sds = precision.diagonal() ** -0.5
    expected = stats.norm.logpdf(precision @ Y.to_numpy() * sds**2, 0, sds)
    idata = fit_from_prior(model)
    ba.compute_log_likelihood(idata, model, progressbar=False)
    np.testing.assert_allclose(group(idata, "log_likelihood")["y"][0, 0], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (ba.lasso, {"marker_variance": 0.1}),
        (ba.bayes_c, {"marker_variance": 0.1, "pi": 0.7, "heterozygosity_exponent": -0.5}),
        (ba.bayes_r, {"marker_variance": 0.1, "class_probs": [0.5, 0.2, 0.2, 0.1]}),
        (ba.bayes_c, {"marker_variance": 0.1, "pi": 0.7} | ANNOTATED),
        (ba.bayes_b, {"pi": 0.5, "df": 9, "marker_scale": pm.Gamma.dist(400, 4000)}),
        (ba.multitrait_bayes_cpi, {"marker_covariance": [[0.1, 0.08], [0.08, 0.1]]}),
    ],
)  # fmt: skip
def test_the_tied_variance_is_what_the_prior_gives_the_genotyped(factory, options):
    y = Y.to_frame("a").assign(b=np.sin(Y.to_numpy())) if "marker_covariance" in options else Y
    model = factory(DOSAGES, y, pedigree=PEDIGREE, **options)
    tie = model["imputation_covariance" if y.ndim == 2 else "imputation_variance"]
    effects, tied = pm.draw([model["marker_effects"], tie], 1000, 0, mode="FAST_COMPILE")
    table = effects.reshape(*effects.shape[:2], -1)
    variances = (dense.centred(DOSAGES) ** 2).mean().to_numpy()
    gaps = np.einsum("dja,j,djb->dab", table, variances, table).reshape(tied.shape) - tied
    assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / np.sqrt(1000)).all()
    assert (np.abs(gaps.mean(axis=0)) < 0.1 * tied.mean(axis=0)).all()


@pytest.mark.parametrize("rung", [-20, 0, 12])
def test_the_further_records_have_the_precision_that_is_missing(rung):
    """With it, the real records' precision is made up to the diagonal one."""
    genotyped = ba.steps(single_step(sampler="single_site")).methods[0]._genotyped
    relatives = genotyped.relatives(genotyped.equations.factor(rung))
    diagonal = genotyped.weights * pseudo_records.multiple_needed(relatives, genotyped.weights)
    root = np.array(
        [
            pseudo_records.further_noise(relatives, diagonal, pseudo_records.ROOT, normals)
            for normals in np.eye(len(diagonal))
        ]
    )
    imputed = dense.imputation().to_numpy()
    left_over = (A - imputed @ A.loc[DOSAGES.index].to_numpy()).loc[Y.index, Y.index]
    design = dense.imputation().loc[Y.index].to_numpy()
    real = design.T @ np.linalg.solve(
        2 ** (rung / 3) * left_over + np.diag(1 / dense.WEIGHTS), design
    )
    ratios = np.linalg.eigvals(np.linalg.solve(np.diag(diagonal) - real, root.T @ root))
    np.testing.assert_allclose(ratios, 1, atol=6e-5)
