"""What the released commit offered still works, and what it saved still opens."""

import json
import shutil
import tarfile
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.analysis.comparison.matching import matching_records
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling.fingerprint import data_digest
from bayesalpha.sampling.folder import Folder
from tests.released.cases import (
    CASES,
    DRAWS,
    EVERYONE,
    FRACTIONS,
    KINSHIP,
    MISREAD,
    RUN,
    Y,
    results,
)
from tests.released.interface import interface
from tests.released.save import FORMATS
from tests.support.eigenvectors import assert_coefficients_give_the_effects, rotate_eigenvectors

RELEASE = "871945a"
REBUILT = [name for name in CASES if name not in MISREAD]


@pytest.fixture(scope="module", params=["pymc5", "pymc6"])
def saved(request, tmp_path_factory):
    """Return the folder of what the release saved under one version of PyMC."""
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(FORMATS / f"{RELEASE}-{request.param}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return folder


def breaks(old, new):
    """Yield each way in which a call of the old function would not mean the same today."""
    if new["positional"][: len(old["positional"])] != old["positional"]:
        yield "the order of its arguments"
    for name, default in old["defaults"].items():
        if name not in new["defaults"]:
            yield f"{name} is gone"
        elif default not in ("required", "optional", new["defaults"][name]):
            yield f"the default of {name}"
    for name, default in new["defaults"].items():
        if default == "required" and old["defaults"].get(name) != "required":
            yield f"{name} is now required"


def test_public_names_and_arguments_remain():
    released, now = json.loads((FORMATS / f"{RELEASE}-interface.json").read_text()), interface()
    assert not released.keys() - now.keys()
    # This default now depends on the algorithm. The next test holds it to what it was.
    released["bayesalpha.bayes_b"]["defaults"]["sampler"] = "None"
    found = {name: list(breaks(old, now[name])) for name, old in released.items() if old}
    assert not {name: changes for name, changes in found.items() if changes}


def test_bayes_b_keeps_its_gibbs_sampler_except_where_the_course_has_another():
    def table(**options):
        return repr(ba.steps(ba.bayes_b(EVERYONE, Y, **options)))

    assert table() == table(sampler="gibbs") != table(sampler="mh_prior")
    assert "Metropolis-Hastings, prior as proposal" in table(algorithm="paper")
    assert "Metropolis" not in table(algorithm="paper", sampler="gibbs")
    assert "Metropolis" not in table(algorithm="paper", marker_variance=0.1)


def test_a_changed_argument_is_noticed():
    old = {"positional": ["a", "b"], "defaults": {"a": "required", "b": "1", "c": "2"}}
    new = {"positional": ["b", "a"], "defaults": {"a": "required", "b": "3", "d": "required"}}
    assert len(list(breaks(old, new))) == 4


@pytest.mark.parametrize("name", CASES)
def test_fits_give_the_results_that_they_gave(name, saved, tmp_path, caplog):
    idata = ba.load(saved / name / "fit.nc")
    ba.save(idata, tmp_path / "again.nc")
    for fit in (idata, ba.load(tmp_path / "again.nc")):
        for title, table in results(name, fit).items():
            levels = list(range(table.index.nlevels))
            expected = pd.read_csv(saved / name / f"{title}.csv", index_col=levels)
            assert list(table.index) == list(expected.index)
            np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-9, atol=1e-12)
    assert ("left out parts of its formula" in caplog.text) == (name in MISREAD[:2])


@pytest.mark.filterwarnings("ignore:This checkpoint is from an earlier release and another machine")
@pytest.mark.parametrize("name", REBUILT)
def test_checkpoints_resume(name, saved, tmp_path):
    shutil.copytree(saved / name / "run", folder := tmp_path / "run")
    case, before = CASES[name], ba.load(saved / name / "fit.nc")
    model = case.build()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The steps have changed" if name == "design" else "$")
        found = ba.sample(model, 2 * DRAWS, checkpoint=folder, **RUN, **case.options)
    old, new = group(before, "posterior"), group(found, "posterior")
    if "kernel_coefficients" in old:  # They follow the eigenvectors, and those the processor.
        assert_coefficients_give_the_effects(found, model)
        old = old.drop_dims("kernel_component")
    shared = np.intersect1d(old["draw"], new["draw"])
    xr.testing.assert_equal(new[list(old)].sel(draw=shared), old.sel(draw=shared))
    assert len(np.unique(new["intercept"].values)) == new["intercept"].size
    assert new["draw"].max() >= DRAWS
    assert all(np.isfinite(values).all() for values in new.values())


def test_a_checkpoint_resumes_with_other_eigenvectors(saved, tmp_path, monkeypatch):
    shutil.copytree(saved / "kinship" / "run", folder := tmp_path / "run")
    rotate_eigenvectors(monkeypatch)
    other = KINSHIP.copy()
    other.iloc[-1, -1] += 0.05  # Without a record, so that no default prior changes.
    for matrix, y in ((other, Y), (KINSHIP, Y.set_axis(Y.index[::-1]).sort_index())):
        with pytest.raises(ValueError, match="another model or other data"):
            ba.sample(ba.gblup(matrix, y), DRAWS, checkpoint=folder, **RUN)
    model = ba.gblup(KINSHIP, Y)
    with pytest.warns(UserWarning, match="checked only in part"):
        found = ba.sample(model, 2 * DRAWS, checkpoint=folder, **RUN)
    assert_coefficients_give_the_effects(found, model)


@pytest.mark.parametrize("name", ["bayes_cpi", "fractions", "tetraploid", "terms"])
def test_the_digest_of_the_data_can_be_made_again(name, saved):
    expected = Folder(saved / name / "run").run["data"]
    assert data_digest(CASES[name].build(), as_released=True) == expected


def test_other_fractions_are_refused(saved, tmp_path):
    shutil.copytree(saved / "fractions" / "run", folder := tmp_path / "run")
    swapped = FRACTIONS.rename({"i00": "i07", "i07": "i00"})  # That changes no default prior.
    with pytest.raises(ValueError, match="the density of 'y' differs"):
        ba.sample(ba.bayes_cpi(swapped, Y), DRAWS, checkpoint=folder, **RUN)


def test_a_resumed_checkpoint_is_upgraded_and_gains_new_variables(saved, tmp_path):
    shutil.copytree(saved / "design" / "run", folder := tmp_path / "run")
    model = CASES["design"].build()
    for draws in (DRAWS + 1, DRAWS + 2, DRAWS + 2):
        posterior = ba.sample(model, draws, checkpoint=folder, **RUN).posterior
    others = posterior["cage_variance"] + 0.75 * posterior["residual_variance"]
    expected = 1.0 / (1.0 + others / posterior["genetic_variance"])
    np.testing.assert_allclose(posterior["heritability_of_average_record"], expected)


@pytest.mark.parametrize("name", REBUILT)
def test_fits_still_belong_to_their_models(name, saved, caplog):
    matching_records(ba.load(saved / name / "fit.nc"), CASES[name].build())
    assert "did not record its weights" in caplog.text


@pytest.mark.parametrize("name", MISREAD[:2])
def test_a_fit_of_a_misread_formula_is_not_taken_for_the_whole_one(name, saved):
    with pytest.raises(ValueError, match="not a whole fit of this model"):
        ba.loo(ba.load(saved / name / "fit.nc"), model=CASES[name].build())


def test_another_prior_is_refused_under_any_pymc(saved, tmp_path):
    shutil.copytree(saved / "beta_prior" / "run", folder := tmp_path / "run")
    model = ba.bayes_cpi(EVERYONE, Y, pi=pm.Beta.dist(3, 3))
    with pytest.raises(ValueError, match="the density of 'pi' differs"):
        ba.sample(model, DRAWS, checkpoint=folder, **RUN)
