"""The models on public data, beside BGLR's posteriors."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, special, stats

import bayesalpha as ba


def read_reference(data_folder, method):
    path = data_folder.parent / "reference" / f"wheat-yield_1-{method}.json"
    if not path.is_file():
        pytest.skip("needs BGLR's posteriors, in a folder named reference beside the data")
    return json.loads(path.read_text())


def assert_agrees(idata, predicted, posterior, reference):
    theirs = pd.DataFrame(posterior).T
    ours = ba.summary(idata).loc[theirs.index]
    z = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse"], theirs["mcse"])
    correlations = predicted.corrwith(pd.DataFrame(reference["genetic_values"]).set_index("id"))
    print(reference["method"], z.round(2).to_dict(), correlations.round(5).to_dict())
    assert (z.abs() < 4).all()
    assert (correlations >= 0.998).all()


@pytest.mark.parametrize("method", ["ridge", "bayes_a", "bayes_b", "bayes_cpi"])
def test_wheat_agrees_with_bglr(method, data_folder):
    reference, wheat = read_reference(data_folder, method), ba.datasets.load_wheat()
    priors = reference["priors"]
    model = getattr(ba, method)(
        wheat.genotypes,
        wheat.phenotypes["yield_1"],
        intercept=pm.Flat.dist(),
        marker_variance=ba.ScaledInvChiSquared(priors["df"], priors["marker_scale"]),
        residual_variance=ba.ScaledInvChiSquared(priors["df"], priors["residual_scale"]),
        **({"pi": priors["pi"]} if method == "bayes_b" else {}),
    )
    idata = ba.sample(model, 1000, 50, 2, cores=1, random_seed=0, progressbar=False)
    predicted = ba.predict(idata, wheat.genotypes)["mean"].to_frame("yield_1")
    assert_agrees(idata, predicted, reference["posterior"], reference)


def fit_two_traits(reference, extra_marker_df):
    wheat, priors = ba.datasets.load_wheat(), reference["priors"]
    marker, noise = (
        priors[f"{part}_scale_diagonal"] * np.eye(2) for part in ("marker", "residual")
    )
    model = ba.multitrait_ridge(
        wheat.genotypes,
        wheat.phenotypes[reference["traits"]],
        intercept=pm.Flat.dist(),
        marker_covariance=ba.InverseWishart(priors["df"] + extra_marker_df, marker),
        residual_covariance=ba.InverseWishart(priors["df"], noise),
    )
    return wheat, ba.sample(model, 1000, 50, 2, cores=1, random_seed=0, progressbar=False)


def cells_of(reference):
    traits = reference["traits"]
    return {
        f"{name}[{traits[int(cell[0])]}, {traits[int(cell[1])]}]": figures
        for name in ("marker_covariance", "residual_covariance")
        for cell, figures in reference["posterior"][name].items()
    }


def test_two_wheat_traits_agree_with_bglr(data_folder):
    """BGLR adds the number of traits to the degrees of freedom of the marker covariance.

    So its run has another prior than the stated one. The next test covers the stated one.
    """
    reference = read_reference(data_folder, "multitrait_ridge")
    wheat, idata = fit_two_traits(reference, extra_marker_df=2)
    predicted = ba.predict(idata, wheat.genotypes)["mean"].unstack()
    assert_agrees(idata, predicted, cells_of(reference), reference)


@pytest.mark.long
def test_two_wheat_traits_agree_with_importance_sampling(data_folder):
    reference = read_reference(data_folder, "multitrait_ridge")
    (wheat, idata), priors = fit_two_traits(reference, extra_marker_df=0), reference["priors"]
    contrasts, guide = linalg.null_space(np.ones((1, 599))), pd.DataFrame(cells_of(reference)).T
    x = contrasts.T @ wheat.genotypes.to_pandas().to_numpy(float)
    values, vectors = np.linalg.eigh(x @ x.T)
    a, b = (vectors.T @ contrasts.T @ wheat.phenotypes[reference["traits"]].to_numpy()).T

    def log_posterior(cells):
        v00, v01, v11 = cells[:3, None] * values + cells[3:, None]
        determinants = v00 * v11 - v01**2
        total = (
            -0.5
            * (
                np.log(determinants) + (v11 * a**2 - 2 * v01 * a * b + v00 * b**2) / determinants
            ).sum()
        )
        for (p, q, r), part in ((cells[:3], "marker"), (cells[3:], "residual")):
            total -= 0.5 * (priors["df"] + 3) * np.log(p * r - q * q)
            total -= 0.5 * priors[f"{part}_scale_diagonal"] * (p + r) / (p * r - q * q)
        return total

    proposal = stats.multivariate_t(np.zeros(6), df=8, seed=0)
    standard = proposal.rvs(150_000)
    nodes = guide["mean"].to_numpy() + guide["sd"].to_numpy() * standard
    valid = ((nodes[:, ::3] > 0) & (nodes[:, ::3] * nodes[:, 2::3] > nodes[:, 1::3] ** 2)).all(
        axis=1
    )
    weights = special.softmax(
        [*map(log_posterior, nodes[valid])] - proposal.logpdf(standard[valid])
    )
    exact, ours = weights @ nodes[valid], ba.summary(idata).loc[guide.index]
    errors = np.sqrt(weights**2 @ (nodes[valid] - exact) ** 2)
    print(ours[["mean", "mcse"]].assign(exact=exact, error=errors, bglr=guide["mean"]).to_string())
    assert (np.abs(ours["mean"] - exact) < 4 * np.hypot(ours["mcse"], errors)).all()


@pytest.mark.long
@pytest.mark.parametrize("method", ["ridge", "bayes_a", "bayes_b", "bayes_c", "bayes_cpi", "lasso"])
@pytest.mark.parametrize(("name", "trait"), [("wheat", "yield_1"), ("pine", "rust_gall_vol")])
def test_defaults_converge_and_their_loo_is_reliable(method, name, trait, data_folder):
    data = getattr(ba.datasets, f"load_{name}")()
    model = getattr(ba, method)(data.genotypes, data.phenotypes[trait])
    idata = ba.sample(model, random_seed=0, progressbar=False)
    table, k = ba.summary(idata), ba.loo(idata, model=model, progressbar=False).pareto_k.values
    print(name, method, f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    print(f"k above 0.7: {np.mean(k > 0.7):.2%}, largest {k.max():.2f}")
    assert (table["r_hat"] <= 1.02).all()
    assert np.mean(k > 0.7) <= 0.02


@pytest.mark.long
def test_windows_find_qtl_in_mice_with_calibrated_probabilities(data_folder):
    """The effects come from the model's own prior, under which probabilities are frequencies."""
    genotypes, rng, tables = ba.datasets.load_mice().genotypes, np.random.default_rng(0), []
    x, places = genotypes.to_pandas(), genotypes.map
    known = {"pi": 0.998, "marker_variance": 0.1, "residual_variance": 1.0}
    for _ in range(20):
        qtl = x.loc[:, rng.random(x.shape[1]) > known["pi"]]
        parts = qtl * rng.normal(0, known["marker_variance"] ** 0.5, qtl.shape[1])
        y = parts.sum(axis=1) + rng.standard_normal(len(x))
        idata = ba.sample(
            ba.bayes_c(genotypes, y, **known), 250, 50, random_seed=rng, progressbar=False
        )
        table = ba.windows(idata, genotypes, 5)
        keys = [places["chromosome"][qtl.columns], places["position"][qtl.columns] // 5]
        shares = parts.T.groupby(keys).sum().var(axis=1) / parts.sum(axis=1).var()
        tables.append(
            table.assign(
                truth=shares.reindex(
                    zip(table["chromosome"], table["start"] // 5, strict=True)
                ).to_numpy()
            )
        )
    table = pd.concat(tables, ignore_index=True)
    for column, true in (
        ("prob_any_effect", table["truth"].notna()),
        ("prob_share_above", table["truth"] > 0.01),
    ):
        p = table[column]
        bins = pd.DataFrame({"expected": p, "found": true, "variance": p * (1 - p), "windows": 1})
        bins = bins.groupby(pd.cut(p, [-1, 0.05, 0.2, 0.5, 0.8, 0.95, 1]), observed=True).sum()
        print(column, bins.round(1).to_string())
        assert (
            (bins["found"] - bins["expected"]).abs() < 4.5 * np.sqrt(bins["variance"]) + 1
        ).all()
    large = table.loc[table["truth"] > 0.05, "prob_share_above"]
    print(f"{(large > 0.5).sum()} of {len(large)} windows with over 5% of the variance are found")
    assert (large > 0.5).mean() > 0.8


def test_gblup_equals_ridge_on_wheat(data_folder):
    wheat = ba.datasets.load_wheat()
    y, x = wheat.phenotypes["yield_1"].iloc[:500], wheat.genotypes.to_pandas().astype(float)
    x -= x.loc[y.index].mean()
    unit = (x.loc[y.index] ** 2).mean().sum()
    models = [
        ba.ridge(wheat.genotypes, y),
        ba.gblup(wheat.genotypes, y),
        ba.gblup(x @ x.T / unit, y),
    ]
    (ridge, *others), fits = (
        map(ba.blup, models),
        [ba.sample(m, 1000, 20, 1, random_seed=k, progressbar=False) for k, m in enumerate(models)],
    )
    expected, sampled = (
        ba.summary(fits[0]).loc["heritability"],
        ba.predict(fits[0], wheat.genotypes),
    )
    for solved, idata in zip(others, fits[1:], strict=True):
        assert solved.variances["kernel_variance"] == pytest.approx(
            unit * ridge.variances["marker_variance"], rel=1e-5
        )
        np.testing.assert_allclose(
            solved.predict(wheat.genotypes), ridge.predict(wheat.genotypes), atol=1e-5
        )
        found = ba.summary(idata).loc["heritability"]
        assert abs(found["mean"] - expected["mean"]) < 4.5 * np.hypot(
            found["mcse"], expected["mcse"]
        )
        gaps = (ba.predict(idata, wheat.genotypes)["mean"] - sampled["mean"]) / sampled["sd"]
        assert gaps.abs().max() < 4.5 * np.sqrt(2 / 1000)


TRIALS = {
    "usnam": lambda d: ba.hierarchical(
        d.genotypes, d.phenotypes["leaf_angle"], families=d.phenotypes["family"], correlation="ar1"
    ),
    "tpod": lambda d: ba.hierarchical(
        d.genotypes, d.phenotypes["tpod"], families=d.phenotypes["family"], correlation="ar1"
    ),
    "mice": lambda d: ba.hierarchical(
        d.genotypes,
        d.phenotypes["bmi"],
        correlation="ar1",
        formula="sex + (1|cage)",
        data=d.phenotypes,
    ),
    "pine": lambda d: ba.ridge(
        d.genotypes, d.phenotypes["rust_gall_vol"], terms=[ba.terms.Pedigree(d.pedigree)]
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", TRIALS)
def test_real_trials_converge(name, data_folder):
    model = TRIALS[name](getattr(ba.datasets, f"load_{name}")())
    table = ba.summary(ba.sample(model, random_seed=0, progressbar=False))
    print(name, f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    assert (table["r_hat"] <= 1.05).all()
