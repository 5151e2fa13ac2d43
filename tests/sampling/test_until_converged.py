"""`until_ess` and `max_time`."""

import functools
import itertools
import signal
import types

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling import paced_run
from bayesalpha.sampling import sample as sample_module
from bayesalpha.sampling.checkpoint import Checkpoint
from bayesalpha.sampling.evaluation import WATCHED, Evaluator
from bayesalpha.sampling.folder import Folder
from bayesalpha.sampling.stopping import Target
from tests.sampling.test_checkpoints import contents, model_of
from tests.sampling.test_sample import assert_same
from tests.support.checks import QUIET, assert_small

DATA = ba.simulate.population(40, 200, random_seed=0)


@functools.cache
def slow_model():
    """Return a model that needs thinning: its variance has only its Gibbs update."""
    return ba.bayes_c(DATA.genotypes, DATA.phenotypes, pi=0.0, algorithm="paper")


def until(model=None, **options):
    model = model or model_of("bayes_cpi")
    return ba.sample(model, **QUIET | {"until_ess": 300, "chains": 2} | options)


@pytest.fixture
def fast_judge(monkeypatch):
    """Ask for so much thinning that a model which mixes well has several stages."""
    monkeypatch.setattr("bayesalpha.sampling.stopping._MOST_DRAWS_TO_ONE_EFFECTIVE", 2)
    return {"thin": 1, "tune": 10}


@pytest.fixture
def clock(monkeypatch):
    """Let each leg be one draw, and take one second."""
    now, walk = [0.0], paced_run.walk

    def timed(chains, leg):
        now[0] += 1.0
        return walk(chains, leg._replace(seconds=0.0))

    monkeypatch.setattr(paced_run, "walk", timed)
    for module in (paced_run, sample_module):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: now[0]))


@pytest.mark.parametrize("chains", [1, 4])
def test_it_stops_at_the_target_with_the_draws_of_a_plain_call(chains, capsys):
    found = until(until_ess=700, chains=chains, progressbar=True)
    table, draws = ba.summary(found), found.posterior.sizes["draw"]
    assert 700 <= table["ess_bulk"].min() < 2000
    assert not (table["r_hat"] > 1.01).any()
    assert "effective draws, R-hat" in capsys.readouterr().err
    plain = ba.sample(model_of("bayes_cpi"), draws, 100, chains, **QUIET)
    xr.testing.assert_equal(group(found, "posterior"), group(plain, "posterior"))


def test_a_slow_model_gets_more_thinning_and_a_longer_warm_up():
    found = until(slow_model(), until_ess=50, thin=1)
    assert found.posterior.attrs["thin"] >= 4
    assert ba.summary(found)["r_hat"].max() <= 1.01


def test_given_lengths_are_the_least():
    found = until(until_ess=10, draws=333, tune=7, thin=12).posterior
    assert found.sizes["draw"] >= 333
    assert (found.attrs["tuning_steps"], found.attrs["thin"]) == (7, 12)


@pytest.mark.parametrize("flaw", ["slow", "apart", None])
def test_any_one_quantity_keeps_the_run_going(flaw, rng):
    watched = {str(k): rng.normal(size=(4, 1000)) for k in range(9)} | {"fixed": np.ones((4, 1000))}
    target = Target(2000, 4, 1)
    target.look(watched, 100)
    last = target._suspects[-2]  # So that the quick look at the worst ones does not see it.
    if flaw == "slow":
        watched[last] = watched[last][:, ::3].repeat(3, axis=1)[:, :1000]
    watched[last] = watched[last] + 0.5 * (flaw == "apart") * np.arange(4)[:, None]
    assert target.is_met(target.look(watched, 1000), 1000) == (flaw is None)


@pytest.mark.parametrize("in_own_model", [False, True])
def test_the_watched_values_are_genetic_values(in_own_model):
    model = ba.ridge(DATA.genotypes, DATA.phenotypes)
    if in_own_model:
        with pm.Model() as model:
            genetic = ba.terms.Ridge(DATA.genotypes).build(DATA.phenotypes.index, variance=0.5)
            pm.Normal("y", genetic, observed=DATA.phenotypes)
    point = {name: value + 0.1 for name, value in model.initial_point(0).items()}
    values = Evaluator(model, [], is_watched=True)(point, [])
    x = DATA.genotypes.to_pandas().astype(float).loc[:, lambda table: table.std() > 0]
    genetic = ((x - x.mean()) @ values["marker_effects"]).to_numpy()
    assert len(values[WATCHED]) == 20
    assert np.isclose(values[WATCHED][:, None], genetic).any(axis=1).all()


def test_the_draws_do_not_depend_on_cores_or_memory(fast_judge):
    whole = until(**fast_judge)
    assert whole.posterior.attrs["thin"] > 1
    assert_same(until(**fast_judge, cores=2), whole)
    thinned = until(**fast_judge, max_memory=1.5e-4)
    kept = group(thinned, "posterior")
    assert 1 < kept.sizes["draw"] <= whole.posterior.sizes["draw"] / 2
    xr.testing.assert_equal(kept, group(whole, "posterior").sel(draw=kept["draw"]))
    assert WATCHED not in group(thinned, "all_draws")
    np.testing.assert_allclose(ba.marker_table(thinned)["effect"], ba.marker_table(whole)["effect"])


@pytest.mark.filterwarnings("ignore:max_time")
def test_jobs_of_limited_time_add_up_to_the_unbroken_run(fast_judge, clock, tmp_path):
    whole = until(**fast_judge)
    options = fast_judge | {"checkpoint": tmp_path, "checkpoint_every": 1e9}
    for seconds in (5, 415, 3, 200, 333):  # In tuning, at the end of a stage, and elsewhere.
        with pytest.warns(ba.ConvergenceWarning, match=r"max_time ran out.*goes on from the check"):
            until(**options, max_time=seconds)
    assert_same(until(**options), whole)
    assert_same(until(**options, max_time=1), whole)
    assert_same(until(**options, until_ess=700), until(**fast_judge, until_ess=700))


def test_a_job_that_is_killed_between_two_stages_resumes(fast_judge, tmp_path, monkeypatch):
    write = Folder.write

    def killed(folder, name, content):
        if name == "chain-1.npz" and content["stage"][0] == 1:
            raise SystemExit
        write(folder, name, content)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", killed)
        with pytest.raises(SystemExit):
            until(**fast_judge, checkpoint=tmp_path)
    assert_same(until(**fast_judge, checkpoint=tmp_path), until(**fast_judge))


def test_ctrl_c_returns_the_draws_so_far(clock, tmp_path, monkeypatch):
    note, count = Checkpoint.note, itertools.count()

    def pressing(*given):
        note(*given)
        if next(count) == 259:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Checkpoint, "note", pressing)
    with pytest.warns(UserWarning, match="Interrupted: the fit has 30 draws from each of 2"):
        until(checkpoint=tmp_path)
    assert_same(until(checkpoint=tmp_path), until())


@pytest.mark.parametrize(("first", "second"), [(300, None), (None, 300)])
def test_a_checkpoint_keeps_its_kind_of_run(first, second, tmp_path):
    until(until_ess=first, draws=5, tune=5, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"was made {'with' if first else 'without'} until_ess"):
        until(until_ess=second, draws=5, tune=5, checkpoint=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "draws", "text"),
    [
        ({"until_ess": 1e6, "max_time": 700}, 250, r"fall short of until_ess=1e\+06"),
        ({"until_ess": None, "max_time": 100}, 25, "25 draws .* Tuning was cut short"),
        ({"until_ess": None, "max_time": 100, "draws": 9}, 9, "too short for all the tuning"),
        ({"max_time": 0.5}, 4, "Tuning was cut short"),
    ],
)
def test_max_time_bounds_the_run_and_warns(options, draws, text, clock):
    with pytest.warns(ba.ConvergenceWarning, match=text):
        found = until(**options)
    assert (found.posterior.sizes["chain"], found.posterior.sizes["draw"]) == (2, draws)


def test_a_stage_that_has_hardly_begun_gives_way_to_the_last(fast_judge, clock):
    with pytest.warns(ba.ConvergenceWarning, match="200 draws"):
        assert until(**fast_judge, max_time=450).posterior.attrs["thin"] == 1


@pytest.mark.long
def test_stopping_leaves_the_intervals_calibrated():
    """Draw the truth from the prior. Its place in the posterior is then uniform (Cook 2006).

    Each fit is also compared with a run of fixed length, which shows a smaller bias.
    """
    x = ba.simulate.population(80, 120, random_seed=0).genotypes
    priors = {"intercept": pm.Normal.dist(0, 1), "pi": pm.Beta.dist(4, 2)}
    priors["marker_variance"] = ba.ScaledInvChiSquared(6, 0.04)
    priors["residual_variance"] = ba.ScaledInvChiSquared(6, 0.5)
    names, count = ["heritability", "pi", "marker_variance", "residual_variance"], 400
    template = ba.bayes_cpi(x, np.arange(80.0), **priors)
    truths = pm.draw([template[name] for name in ["y", *names]], count, random_seed=1)
    places, shifts, ratios = np.empty((3, count, len(names)))
    for k, (y, *truth) in enumerate(zip(*truths, strict=True)):
        model = ba.bayes_cpi(x, y, **priors)
        stopped = until(model, until_ess=100, thin=1, chains=4, random_seed=k).posterior
        fixed = ba.sample(model, 2000, 200, 1, **QUIET | {"random_seed": count + k}).posterior
        for n, name in enumerate(names):
            ours, reference = stopped[name].values.ravel(), fixed[name].values.ravel()
            places[k, n] = (ours < truth[n]).mean()
            low, high = np.quantile(ours, [0.05, 0.95])
            ratios[k, n] = ((low < reference) & (reference < high)).mean()
            shifts[k, n] = (ours.mean() - reference.mean()) / reference.std()
    covered = (np.abs(places - 0.5) < 0.45).mean(axis=0)
    print(f"{names}\ncovered {covered}\nmass {ratios.mean(axis=0)}\nshift {shifts.mean(axis=0)}")
    assert_small(dict(zip(names, (covered - 0.9) / np.sqrt(0.09 / count), strict=True)))
    assert min(stats.kstest(column, "uniform").pvalue for column in places.T) > 1e-4
    assert np.abs(ratios.mean(axis=0) - 0.9).max() < 0.005
    assert_small(dict(zip(names, stats.ttest_1samp(shifts, 0.0).statistic, strict=True)))
