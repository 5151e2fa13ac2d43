"""Results come from the draws that the user has kept."""

import functools

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group, groups_of, new_fit
from tests.released.cases import CASES, EVERYONE, RUN, results

model_of = functools.cache(lambda name: CASES[name].build())


@functools.cache
def fit(name, **options):
    return ba.sample(model_of(name), 16, **RUN | {"chains": 3}, **options)


def thinned(name):
    return fit(name, max_memory=5e-6)


def plain(idata):
    """Return a fit without the groups that describe the whole run."""
    groups = groups_of(idata)
    return new_fit(**{k: groups[k] for k in ("posterior", "constant_data", "observed_data")})


def with_posterior(idata, posterior):
    return new_fit(**groups_of(idata) | {"posterior": posterior})


SELECTIONS = {
    "chains": lambda idata: idata.sel(chain=[0, 1]),
    "one chain": lambda idata: idata.sel(chain=2),
    "late draws": lambda idata: idata.sel(draw=slice(8, None)),
    "early draws": lambda idata: idata.sel(draw=slice(None, 7)),
    "only in the posterior": lambda idata: with_posterior(
        idata, group(idata, "posterior").sel(chain=[1], draw=slice(8, None))
    ),
}


@pytest.mark.parametrize("name", ["design", "multitrait_bayes_cpi"])
@pytest.mark.parametrize("select", SELECTIONS.values(), ids=SELECTIONS)
def test_a_thinned_fit_forgets_the_draws_that_were_dropped(name, select, tmp_path):
    ba.save(left := select(thinned(name)), tmp_path / "fit.nc")
    assert group(thinned(name), "posterior").sizes["draw"] < 16
    expected = results(name, plain(left)) | {"summary": results(name, select(fit(name)))["summary"]}
    for idata in (left, ba.load(tmp_path / "fit.nc")):
        for title, table in results(name, idata).items():
            pd.testing.assert_frame_equal(table, expected[title])
    effects = group(left, "posterior")["marker_effects"]
    means = effects.mean({"chain", "draw"} & set(effects.dims)).values.ravel()
    np.testing.assert_allclose(ba.summary(left, "marker_effects")["mean"], means)


def test_a_thinned_fit_of_format_1_forgets_them_too(tmp_path):
    groups = groups_of(thinned("design"))
    groups["posterior_moments"] = groups["posterior_moments"].drop_attrs()
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    loaded = ba.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ba.marker_table(loaded), ba.marker_table(fit("design")))
    left = loaded.sel(chain=[0, 1])
    pd.testing.assert_frame_equal(ba.marker_table(left), ba.marker_table(plain(left)))


@pytest.mark.parametrize("name", ["design", "families", "multitrait_bayes_cpi", "dynamic_qtl"])
def test_one_chain_is_as_a_list_of_one(name):
    one, listed = fit(name).sel(chain=1), fit(name).sel(chain=[1])
    for title, table in results(name, one).items():
        pd.testing.assert_frame_equal(table, results(name, listed)[title])
    pd.testing.assert_frame_equal(pd.DataFrame(ba.gini(one)), pd.DataFrame(ba.gini(listed)))
    densities = [
        ba.compute_log_likelihood(idata, model_of(name), progressbar=False).log_likelihood["y"]
        for idata in (one, listed)
    ]
    np.testing.assert_array_equal(*densities)


def test_extracted_draws_are_summarised_and_say_what_prediction_lacks():
    idata = fit("design")
    pd.testing.assert_frame_equal(ba.summary(az.extract(idata)), ba.summary(idata))
    pd.testing.assert_frame_equal(ba.summary(idata.posterior), ba.summary(idata))
    some = az.extract(idata, var_names="pi", num_samples=7)
    assert ba.summary(some).loc["pi", "mean"] == pytest.approx(float(some.mean()))
    with pytest.raises(ValueError, match=r"constant_data.*az.extract drops that group"):
        ba.predict(az.extract(idata), EVERYONE)
    with pytest.raises(ValueError, match="no draws left"):
        ba.summary(idata.sel(draw=slice(100, None)))


@pytest.mark.parametrize("name", ["terms", "multitrait_ridge", "lande_thompson", "dynamic_qtl"])
def test_a_result_without_some_variable_is_the_same_or_names_it(name):
    idata = fit(name).isel(draw=slice(3))
    posterior, expected = group(idata, "posterior"), results(name, idata)
    for variable in posterior.data_vars:
        try:
            found = results(name, with_posterior(idata, posterior.drop_vars(variable)))
        except ValueError as error:
            assert f"has no {variable} in" in str(error)  # noqa: PT017
            continue
        for title in found.keys() - {"summary"}:
            pd.testing.assert_frame_equal(found[title], expected[title])
