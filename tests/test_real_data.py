"""The models on public data, beside BGLR's posteriors."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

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


def test_two_wheat_traits_agree_with_bglr(data_folder):
    reference, wheat = read_reference(data_folder, "multitrait_ridge"), ba.datasets.load_wheat()
    priors, traits = reference["priors"], reference["traits"]
    model = ba.multitrait_ridge(
        wheat.genotypes,
        wheat.phenotypes[traits],
        intercept=pm.Flat.dist(),
        **{
            f"{part}_covariance": ba.InverseWishart(
                priors["df"], priors[f"{part}_scale_diagonal"] * np.eye(2)
            )
            for part in ("marker", "residual")
        },
    )
    idata = ba.sample(model, 1000, 50, 2, cores=1, random_seed=0, progressbar=False)
    posterior = {
        f"{name}[{traits[int(cell[0])]}, {traits[int(cell[1])]}]": figures
        for name, cells in reference["posterior"].items()
        for cell, figures in cells.items()
    }
    assert_agrees(idata, ba.predict(idata, wheat.genotypes)["mean"].unstack(), posterior, reference)


@pytest.mark.long
@pytest.mark.parametrize("method", ["ridge", "bayes_a", "bayes_b", "bayes_c", "bayes_cpi", "lasso"])
@pytest.mark.parametrize(("name", "trait"), [("wheat", "yield_1"), ("pine", "rust_gall_vol")])
def test_defaults_converge(method, name, trait, data_folder):
    data = getattr(ba.datasets, f"load_{name}")()
    model = getattr(ba, method)(data.genotypes, data.phenotypes[trait])
    table = ba.summary(ba.sample(model, random_seed=0, progressbar=False))
    print(name, method, f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    assert (table["r_hat"] <= 1.02).all()
