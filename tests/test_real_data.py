"""The single-trait models on public data, beside BGLR's posteriors."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba


@pytest.mark.parametrize("method", ["ridge", "bayes_a", "bayes_b", "bayes_cpi"])
def test_wheat_agrees_with_bglr(method, data_folder):
    path = data_folder.parent / "reference" / f"wheat-yield_1-{method}.json"
    if not path.is_file():
        pytest.skip("needs BGLR's posteriors, in a folder named reference beside the data")
    reference, wheat = json.loads(path.read_text()), ba.datasets.load_wheat()
    priors = reference["priors"]
    model = getattr(ba, method)(
        wheat.genotypes,
        wheat.phenotypes["yield_1"],
        intercept=pm.Flat.dist(),
        marker_variance=ba.ScaledInvChiSquared(priors["df"], priors["marker_scale"]),
        residual_variance=ba.ScaledInvChiSquared(priors["df"], priors["residual_scale"]),
        **({"pi": priors["pi"]} if method == "bayes_b" else {}),
    )
    idata = ba.sample(model, 1500, 100, 2, cores=1, random_seed=0, progressbar=False)

    ours, theirs = ba.summary(idata), pd.DataFrame(reference["posterior"]).T
    z = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse"], theirs["mcse"])
    values = reference["genetic_values"]
    predicted = ba.predict(idata, wheat.genotypes)["mean"].loc[list(map(str, values["id"]))]
    correlation = np.corrcoef(predicted, values["yield_1"])[0, 1]
    print(method, z[theirs.index].round(2).to_dict(), f"correlation {correlation:.5f}")
    assert (z[theirs.index].abs() < 4).all()
    assert correlation >= 0.998


@pytest.mark.long
@pytest.mark.parametrize("method", ["ridge", "bayes_a", "bayes_b", "bayes_c", "bayes_cpi", "lasso"])
@pytest.mark.parametrize(("name", "trait"), [("wheat", "yield_1"), ("pine", "rust_gall_vol")])
def test_defaults_converge(method, name, trait, data_folder):
    data = getattr(ba.datasets, f"load_{name}")()
    model = getattr(ba, method)(data.genotypes, data.phenotypes[trait])
    table = ba.summary(ba.sample(model, random_seed=0, progressbar=False))
    print(name, method, f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    assert (table["r_hat"] <= 1.02).all()
