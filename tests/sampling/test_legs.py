"""Chains that run in legs, on threads or on an executor have the draws of a plain call."""

import os
from concurrent import futures

import numpy as np
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.kernels.numerics import team, threads
from bayesalpha.pymc_internals.versions import group, groups_of
from bayesalpha.sampling import legs, paced_run
from bayesalpha.sampling import sample as sample_module
from tests.sampling.test_checkpoints import FAMILIES, model_of, run, unbroken
from tests.sampling.test_sample import START_METHODS, assert_same
from tests.support.runs import OPTIONS, cluster

AMPLE = 1e9  # Seconds.


@pytest.fixture
def short_legs(monkeypatch):
    monkeypatch.setattr(paced_run, "_LEG_SECONDS", 0.0)


@pytest.mark.parametrize("name", [*FAMILIES, "design"])
def test_legs_of_one_draw_give_the_whole_fit(name, short_legs):
    found, expected = run(name, max_time=AMPLE), unbroken(name)
    assert groups_of(found).keys() == groups_of(expected).keys()
    xr.testing.assert_equal(group(found, "posterior"), group(expected, "posterior"))


@pytest.mark.parametrize("method", START_METHODS)
def test_local_workers_give_the_same_draws(method, short_legs):
    assert_same(run("design", max_time=AMPLE, cores=2, mp_ctx=method), unbroken("design"))


@pytest.mark.parametrize("pool", [futures.ThreadPoolExecutor, futures.ProcessPoolExecutor])
def test_an_executor_gives_the_same_draws_and_a_checkpoint(pool, tmp_path):
    with pool(2) as executor:
        run("bayes_cpi", executor=executor, checkpoint=tmp_path, draws=9)
    assert_same(run("bayes_cpi", checkpoint=tmp_path), unbroken("bayes_cpi"))


@pytest.mark.slow
def test_a_worker_of_dask_that_dies_loses_nothing(tmp_path, monkeypatch, short_legs):
    flag, walk = tmp_path / "died", legs.walk

    def dying(chains, leg):
        if leg.position.done == 30 and not flag.exists():
            flag.touch()
            os._exit(1)
        return walk(chains, leg)

    monkeypatch.setattr(paced_run, "walk", dying)
    with cluster(tmp_path) as client:
        found = run("design", executor=client)
        fits = ba.fit_traits(ba.bayes_a, *two_traits(), executor=client, **OPTIONS)
    assert flag.exists()
    assert_same(found, unbroken("design"))
    for trait, fit in ba.fit_traits(ba.bayes_a, *two_traits(), **OPTIONS, cores=1).items():
        assert_same(fits[trait], fit)


def two_traits():
    data = ba.simulate.population(40, 30, random_seed=0)
    return data.genotypes, data.phenotypes.to_frame("a").assign(b=data.phenotypes[5:] ** 2)


def test_a_local_worker_that_dies_is_explained(tmp_path, monkeypatch, short_legs):
    draw = paced_run.Chains.draw
    count = iter(range(1000))
    with monkeypatch.context() as patch:
        patch.setattr(
            paced_run.Chains,
            "draw",
            lambda *given: os._exit(1) if next(count) > 40 else draw(*given),
        )
        with pytest.raises(RuntimeError, match=r"died.*make the same call again"):
            run("bayes_cpi", max_time=AMPLE, cores=2, mp_ctx="fork", checkpoint=tmp_path)
    assert list(tmp_path.glob("chain-*"))
    assert_same(run("bayes_cpi", checkpoint=tmp_path), unbroken("bayes_cpi"))


def test_threads_do_not_change_the_draws(monkeypatch):
    rng, helping, counts = np.random.default_rng(0), team.helping, []
    calls = rng.integers(0, 3, (4200, 4100), np.int8)
    calls[rng.integers(4200, size=20_000), rng.integers(4100, size=20_000)] = -9
    model = ba.bayes_cpi(ba.Genotypes(calls, missing=-9), calls[:, 7] % 3 + rng.normal(size=4200))
    options = OPTIONS | {"draws": 3, "tune": 2, "chains": 2}
    monkeypatch.setattr(team, "helping", lambda *given: counts.append(given[1]) or helping(*given))
    alone = ba.sample(model, **options, cores=1, threads=1)
    assert not counts
    assert_same(ba.sample(model, **options, cores=1, threads=2), alone)
    assert counts == [2] * 10
    for method in START_METHODS:  # This process has just used threads.
        assert_same(ba.sample(model, **options, cores=2, threads=3, mp_ctx=method), alone)


@pytest.mark.parametrize(
    ("options", "limit", "expected"),
    [
        ({"chains": 1}, "", 8),
        ({"chains": 3}, "", 2),
        ({"chains": 4, "cores": 1}, "", 8),
        ({"chains": 9}, "", 1),
        ({"chains": 1}, "2", 2),
        ({"chains": 4, "threads": 3}, "1", 3),
        ({"chains": 1, "executor": futures.ThreadPoolExecutor()}, "", 1),
    ],
)
def test_by_default_threads_take_the_idle_cores(options, limit, expected, monkeypatch):
    def finish(self, **_):
        raise LookupError(self._schedule.threads)

    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.setattr(paced_run.Run, "finish", finish)
    for module in (threads, sample_module):
        monkeypatch.setattr(module, "available_cores", lambda: 8)
    with pytest.raises(LookupError, match=f"^{expected}$"):
        ba.sample(model_of("bayes_cpi"), **options)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"threads": 0}, ValueError, "threads must be a whole number"),
        ({"until_ess": 0}, ValueError, "until_ess must be a positive number"),
        ({"until_ess": True}, ValueError, "until_ess must be a positive number"),
        ({"until_ess": np.inf}, ValueError, "until_ess must be a positive number"),
        ({"max_time": "1h"}, ValueError, "max_time must be a positive number"),
        ({"max_time": np.nan}, ValueError, "max_time must be a positive number"),
        ({"executor": 4}, TypeError, "executor must be a Dask Client"),
        ({"until_ess": 50, "var_names": ["pi"]}, TypeError, "var_names cannot be used with until"),
        ({"max_time": 50, "callback": print}, TypeError, "callback cannot be used with max_time"),
    ],
)
def test_bad_options_are_refused(options, error, text):
    with pytest.raises(error, match=text):
        run("bayes_cpi", **options)
