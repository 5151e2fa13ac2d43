import errno
import functools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.analysis.comparison.matching import matching_records
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling.folder import FORMAT_VERSION, _read, _write
from tests.released.cases import EVERYONE, FRAME, Y
from tests.sampling.test_sample import assert_same
from tests.support.checks import QUIET
from tests.support.runs import OPTIONS, build

pytestmark = pytest.mark.filterwarnings("ignore:Interrupted")
ROOT, FAMILIES = (
    Path(__file__).parents[2],
    ["bayes_cpi", "ridge", "bayes_a", "traits", "families", "dynamic", "nuts"],
)
model_of = functools.cache(build)


def run(name, **options):
    return ba.sample(model_of(name), **OPTIONS | {"cores": 1} | options)


unbroken = functools.cache(run)


def stop_after(count, how=lambda: signal.raise_signal(signal.SIGINT)):
    left = iter(range(count, -1, -1))
    return lambda trace, draw: next(left, 1) or how()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_run_that_is_interrupted_again_and_again_has_the_same_draws(name, tmp_path):
    for count, cores in ((6, 1), (17, 1), (20, 2)):  # The second stop is at the end of tuning.
        try:
            run(
                name,
                checkpoint=tmp_path,
                callback=stop_after(count + (count == 17) * 7),
                cores=cores,
            )
        except KeyboardInterrupt as error:
            assert "no draws" in str(error)  # noqa: PT017
    run(name, checkpoint=tmp_path, draws=10, random_seed=None)
    found = run(name, checkpoint=tmp_path)
    assert_same(found, unbroken(name))
    if name == "nuts":
        np.testing.assert_array_equal(
            found.sample_stats["n_steps"], unbroken(name).sample_stats["n_steps"]
        )


@pytest.mark.parametrize(
    "name", ["bayes_r", "annotated", "horseshoe", "trial", "curves", "single-step", "maternal"]
)
def test_a_run_that_is_made_longer_has_the_same_draws(name, tmp_path):
    run(name, checkpoint=tmp_path, draws=10)
    assert_same(run(name, checkpoint=tmp_path), unbroken(name))


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
@pytest.mark.parametrize(
    "name", [FAMILIES[0], *(pytest.param(name, marks=pytest.mark.long) for name in FAMILIES[1:])]
)
def test_a_run_that_is_killed_in_a_write_has_the_same_draws(name, tmp_path):
    rng = np.random.default_rng(len(name))
    for cores in (1, 2, 2):
        command = [
            sys.executable,
            "-m",
            "tests.support.runs",
            name,
            tmp_path,
            str(rng.integers(25, 65)),
            str(cores),
        ]
        assert subprocess.run(command, cwd=ROOT).returncode == -signal.SIGKILL
        assert list(tmp_path.glob(".*.partial"))
    assert_same(run(name, checkpoint=tmp_path), unbroken(name))


def test_ctrl_c_returns_the_draws_so_far_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="the fit has 20 draws from each of 2 chains"):
        found = run("bayes_cpi", callback=stop_after(49 + 25 + 19))
    expected = group(unbroken("bayes_cpi"), "posterior").isel(chain=[0, 1], draw=slice(20))
    xr.testing.assert_equal(group(found, "posterior"), expected)
    assert not contents(tmp_path)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    write, room = np.savez, iter(range(40))

    def filling(file, **arrays):
        write(file, **arrays)
        if next(room, None) is None:
            file.truncate(10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", filling)
        with pytest.warns(RuntimeWarning, match="sampling goes on.*No space left"):
            assert_same(run("ridge", checkpoint=tmp_path, checkpoint_every=0), unbroken("ridge"))
    assert _read(tmp_path / "chain-0.npz")["count"] == 7
    assert_same(run("ridge", checkpoint=tmp_path), unbroken("ridge"))


def test_another_runs_checkpoint_is_refused_and_untouched(population, tmp_path):
    table, y = population.genotypes.to_pandas(), population.phenotypes
    ba.sample(ba.bayes_c(table, y), checkpoint=tmp_path, cores=1, **OPTIONS)
    before, changed = contents(tmp_path), table.copy()
    changed.iloc[[0, np.argmax(table.iloc[:, 3] != table.iloc[0, 3])], 3] = changed.iloc[
        [np.argmax(table.iloc[:, 3] != table.iloc[0, 3]), 0], 3
    ].to_numpy()
    for model, options, message in (
        (ba.bayes_cpi(table, y), {}, "variables or their sizes differ"),
        (ba.bayes_c(table, y, pi=0.9), {}, "density of"),
        (ba.bayes_c(changed, y), {}, "density of 'y'"),
        (ba.bayes_c(table, y + 1e-12 * (y.index == "id01")), {}, "the data differ"),
        (ba.bayes_c(table.add_prefix("x"), y), {}, "the labels differ"),
        (ba.bayes_c(table, y, algorithm="paper"), {}, "the steps differ"),
        (ba.bayes_c(table, y), {"random_seed": 6}, "another random_seed"),
        (ba.bayes_c(table, y), {"tune": 3}, "tune=25, not 3"),
        (ba.bayes_c(table, y), {"draws": 3}, "already has 24 draws"),
    ):
        with pytest.raises(ValueError, match=f"{message}.*untouched"):
            ba.sample(model, checkpoint=tmp_path, **OPTIONS | options)
    assert contents(tmp_path) == before


def test_other_folders_and_damaged_checkpoints_are_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(ValueError, match="not a checkpoint, and not an empty folder"):
        run("ridge", checkpoint=tmp_path)
    run("ridge", checkpoint=(folder := tmp_path / "new" / "run"))
    (folder / "chain-1-draws-0-24.npz").write_bytes(b"junk")
    with pytest.raises(ValueError, match=r"chain-1-draws-0-24.npz is missing or damaged"):
        run("ridge", checkpoint=folder)
    _write(folder / "run.npz", {"format": FORMAT_VERSION + 1})
    with pytest.raises(ValueError, match="newer release"):
        run("ridge", checkpoint=folder)


@pytest.mark.filterwarnings("ignore:The steps have changed")
@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_format_goes_on(version, tmp_path):
    shutil.copytree(
        ROOT / "tests" / "formats" / f"checkpoint-{version}", folder := tmp_path / "run"
    )
    found = ba.sample(
        stored_model(),
        8,
        5,
        2,
        checkpoint=folder,
        cores=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    saved = group(ba.load(ROOT / "tests" / "formats" / f"fit-{version}.nc"), "posterior")
    xr.testing.assert_equal(group(found, "posterior").isel(draw=slice(4)), saved)
    assert len(np.unique(found.posterior["residual_variance"])) == 16


@pytest.mark.filterwarnings("ignore:The steps have changed")
def test_a_checkpoint_of_format_3_goes_on_in_its_stage(tmp_path):
    shutil.copytree(ROOT / "tests" / "formats" / "checkpoint-3", folder := tmp_path / "run")
    saved = _read(folder / "stage-1-chain-0-draws-0-4.npz")["values"]["pi"]
    found = ba.sample(stored_model(), tune=5, chains=2, until_ess=50, checkpoint=folder, **QUIET)
    assert found.posterior.attrs["thin"] == 40
    np.testing.assert_array_equal(found.posterior["pi"][0, :4], saved)


@pytest.mark.parametrize("version", [1, 2])
def test_a_fit_of_each_format_predicts(version):
    idata = ba.load(ROOT / "tests" / "formats" / f"fit-{version}.nc")
    x = np.array([[2, 0, 1]])
    expected = (x - STORED.mean(axis=0)) @ idata.posterior["marker_effects"].values.mean(
        axis=(0, 1)
    )
    np.testing.assert_allclose(ba.predict(idata, x)["mean"], expected)


def test_a_formula_of_format_2_predicts_as_it_did():
    idata, expected = (
        ba.load(FORMULA_FIT),
        pd.read_csv(FORMULA_FIT.with_suffix(".csv"), index_col=0),
    )
    pd.testing.assert_frame_equal(ba.predict(idata, EVERYONE, data=FRAME), expected, rtol=1e-9)


def test_the_sketches_of_format_2_still_match_their_model(caplog):
    formula = "loc:rep:season + I(-age^2) + male:age + bs(age, df=4) + (age|cage)"
    matching_records(ba.load(FORMULA_FIT), ba.ridge(EVERYONE, Y, formula=formula, data=FRAME))
    assert "did not record" not in caplog.text


FORMULA_FIT = ROOT / "tests" / "formats" / "fit-2-formula.nc"
STORED = np.array([[0, 1, 2], [1, 1, 0], [2, 0, 1], [0, 2, 2], [1, 0, 0], [2, 2, 1]])


def stored_model():
    return ba.bayes_cpi(STORED, np.array([0.3, -1.0, 1.2, 0.1, -0.4, 2.0]))


@pytest.mark.parametrize("name", ["traits", "bayes_cpi"])
def test_a_budget_thins_the_markers_but_not_their_moments(name, tmp_path, caplog):
    whole = unbroken(name)
    budget = sum(own.nbytes for own in whole.posterior.values() if "marker" in own.dims) / 3e9
    run(name, checkpoint=tmp_path, max_memory=budget, draws=7)
    found = run(name, checkpoint=tmp_path, max_memory=budget)
    assert "keeps one draw in 4" in caplog.text
    xr.testing.assert_equal(
        group(found, "posterior"), group(whole, "posterior").isel(draw=slice(None, None, 4))
    )
    xr.testing.assert_equal(
        group(found, "posterior_moments"), group(run(name, max_memory=budget), "posterior_moments")
    )
    ba.save(found, tmp_path / "fit.nc")
    found, genotypes = (
        ba.load(tmp_path / "fit.nc"),
        ba.simulate.population(9, 30, n_chromosomes=2, random_seed=1).genotypes,
    )
    np.testing.assert_allclose(ba.summary(found), ba.summary(whole))
    for table, columns in (
        (ba.marker_table, slice(None)),
        (lambda idata: ba.summary(idata, "marker_effects"), slice(2)),
        (lambda idata: ba.predict(idata, genotypes), slice(1)),
    ):
        own = [
            table(idata).iloc[:, columns].drop(columns="mahalanobis_distance", errors="ignore")
            for idata in (found, whole)
        ]
        np.testing.assert_allclose(*own, atol=1e-12)


def test_a_job_that_cannot_fit_is_refused_at_once(population, monkeypatch):
    model = ba.ridge(population.genotypes, population.phenotypes)
    with pytest.raises(MemoryError, match=r"draws needs 1,4\d\d\.\d GB of memory"):
        ba.sample(model, 10**9, max_memory=10**6)
    monkeypatch.setattr("bayesalpha.data.memory._TRIFLE", 0)
    monkeypatch.setattr("bayesalpha.data.memory.available_memory", lambda: 100)
    with pytest.raises(MemoryError, match="60 individuals x 40 markers needs"):
        ba.ridge(population.genotypes, population.phenotypes)


def test_spawned_workers_map_large_arrays(monkeypatch, tmp_path):
    monkeypatch.setattr("bayesalpha.sampling.chains._LEAST_BYTES_TO_SHARE", 200)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    seen = set()
    found = run(
        "bayes_cpi",
        cores=2,
        mp_ctx="spawn",
        callback=lambda **_: seen.update(tmp_path.glob("bayesalpha-*/*")),
    )
    assert_same(found, unbroken("bayes_cpi"))
    assert seen
    assert not list(tmp_path.glob("bayesalpha-*"))


def test_the_fit_is_what_pymc_returns():
    with model_of("nuts"):
        theirs = pm.sample(
            3, tune=2, chains=2, cores=1, progressbar=False, compute_convergence_checks=False
        )
    ours = run("nuts", draws=3, chains=2)
    assert type(ours) is type(theirs)
    xr.testing.assert_equal(0 * group(ours, "posterior"), 0 * group(theirs, "posterior"))
    for name in ("observed_data", "constant_data"):
        xr.testing.assert_equal(group(ours, name), group(theirs, name))
    assert set(ours.sample_stats) == set(theirs.sample_stats)


@pytest.mark.filterwarnings("ignore:kernel_variance cannot", "ignore:Not converged")
@pytest.mark.parametrize("spelling", ["{}.0", "{}e+05"])
def test_a_run_that_kept_its_ids_as_floats_goes_on(spelling, population, tmp_path, monkeypatch):
    ids = [spelling.format(k) for k in range(1, 10)]
    genotypes = population.genotypes.to_pandas()[:9].set_axis(ids)
    given = genotypes @ genotypes.T, population.phenotypes[:9].set_axis(ids)
    options = {
        "tune": 5,
        "chains": 1,
        "random_seed": 0,
        "progressbar": False,
        "checkpoint": tmp_path,
    }
    with monkeypatch.context() as patch:  # The released commit read IDs in this way.
        patch.setattr("bayesalpha.data.labels.as_id", str)
        before = ba.sample(ba.gblup(*given), 10, **options)
    assert ids[0] in before.posterior["kernel_id"]
    model = ba.gblup(*given)
    after = ba.sample(model, 20, **options)
    assert ids[0] not in after.posterior["kernel_id"]
    np.testing.assert_array_equal(
        after.posterior["intercept"][:, :10], before.posterior["intercept"]
    )
    matching_records(before, model)
    assert ba.predict(before, ids).equals(ba.predict(before, list(map(float, ids))))
