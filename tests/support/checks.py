"""The three tests of a sampler. Each returns z-scores, which must all be small.

A problem has a `model`, `statistics(values)` of the unknowns, `joint_statistics(values, y)` that
also involve the data, and `exact`, the posterior means of some of the statistics. Where errors show
only faintly, it asks for more `generic_draws`, `replicates` of the joint test, or `repeats` of a
step in each.
"""

import functools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function

import bayesalpha as ba
from bayesalpha.pymc_internals.distributions import family_of
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.versions import new_fit
from bayesalpha.sampling.convergence import diagnose

# A correct sampler passes one comparison with probability 1 - 7e-6, and there are a few thousand.
LIMIT = 4.5
QUIET = {"random_seed": 0, "cores": 1, "progressbar": False, "compute_convergence_checks": False}


def reloaded(idata, folder):
    ba.save(idata, folder / "fit.nc")
    return ba.load(folder / "fit.nc")


def fit_from_prior(model):
    """Return a few draws from the prior as if they were a posterior. It compiles nothing."""
    fit = pm.sample_prior_predictive(5, model, random_seed=0, compile_kwargs={"mode": INTERPRETED})
    names = [name for name in ("prior", "observed_data", "constant_data") if hasattr(fit, name)]
    groups = {name: getattr(fit[name], "dataset", fit[name]).copy() for name in names}
    return new_fit(posterior=groups.pop("prior"), **groups)


def seed_step(step, rng, tune, draws):
    """Prepare any step method for a new chain, as pm.sample does."""
    if hasattr(pm.step_methods.CompoundStep, "setup_chain"):  # From PyMC 6.3.
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)
    step.reset_tuning()


def assert_small(scores):
    assert len(scores) > 0
    worst = {name: round(float(z), 1) for name, z in scores.items() if not abs(z) < LIMIT}
    assert not worst, f"z-scores beyond {LIMIT}: {worst}"


def largest(scores):
    """Return the largest size. A chain that has overflowed is infinitely far out."""
    return np.nan_to_num(np.abs(list(scores.values())), nan=np.inf).max()


def natural(model, points):
    """Return the values of the free variables at some points, stacked."""
    found = {}
    for variable in model.free_RVs:
        value, transform = model.rvs_to_values[variable], model.rvs_to_transforms[variable]
        stack = np.array([point[value.name] for point in points])
        if transform is not None:
            stack = transform.backward(pt.constant(stack), *variable.owner.inputs).eval(
                mode=INTERPRETED
            )
        found[variable.name] = stack
    return found


def run_chain(model, step, draws, tune=500, seed=0):
    seed_step(step, np.random.default_rng(seed), tune, draws)
    point, points = model.initial_point(0), []
    for index in range(tune + draws):
        if index == tune:
            step.stop_tuning()
        point, _ = step.step(point)
        points.append(point)
    return natural(model, points[tune:])


def estimates(statistics):
    """Return the mean of each statistic of one chain, with its Monte Carlo error."""
    return {
        name: (values.mean(), diagnose(np.reshape(values, (2, -1)).astype(float)).mcse)
        for name, values in statistics.items()
        if np.ptp(values) != 0
    }


def against_exact(problem, found):
    found = dict.fromkeys(problem.exact, (np.nan, np.nan)) | found  # A stuck chain has no estimate.
    return {name: (found[name][0] - mean) / found[name][1] for name, mean in problem.exact.items()}


def against_each_other(first, second):
    return {
        name: (mean - second[name][0]) / np.hypot(error, second[name][1])
        for name, (mean, error) in first.items()
    }


@functools.cache
def generic_estimates(problem):
    """Return estimates from PyMC's own samplers, which know only the model's log density."""
    model, draws = problem.model, getattr(problem, "generic_draws", 8000)
    samplers = {
        "float64": functools.partial(pm.Slice, blocked=True),
        "bernoulli": pm.BinaryGibbsMetropolis,
        "int64": functools.partial(pm.Metropolis, scaling=2.0),
        "categorical": pm.CategoricalGibbsMetropolis,
    }
    kinds = {rv: family_of(rv) if family_of(rv) in samplers else rv.dtype for rv in model.free_RVs}
    assert set(kinds.values()) <= set(samplers)
    with model:
        methods = [
            sampler(variables)
            for kind, sampler in samplers.items()
            if (variables := [rv for rv in kinds if kinds[rv] == kind])
        ]
    return estimates(
        problem.statistics(run_chain(model, pm.step_methods.CompoundStep(methods), draws, seed=1))
    )


def with_changeable_data(model):
    """Make the observed values of `model` a shared variable, and return that."""
    y = model["y"]
    data = pytensor.shared(model.rvs_to_values[y].eval(), name="y")
    del model.values_to_rvs[model.rvs_to_values[y]]
    model.rvs_to_values[y], model.values_to_rvs[data] = data, y
    return data


@functools.cache
def prior_draws(problem):
    """Return independent draws of a point and of y, from the model's own random variables."""
    model, count = problem.model, getattr(problem, "replicates", 3000)
    transformed = [
        variable if transform is None else transform.forward(variable, *variable.owner.inputs)
        for variable in model.free_RVs
        for transform in [model.rvs_to_transforms[variable]]
    ]
    draw = compile_function([], [*transformed, model["y"]], random_seed=2, mode=INTERPRETED)
    names = [model.rvs_to_values[variable].name for variable in model.free_RVs]
    draws = [[np.array(value) for value in draw()] for _ in range(count)]
    points = [dict(zip(names, values[:-1], strict=True)) for values in draws]
    if not hasattr(problem, "with_latent"):
        return points, [values[-1] for values in draws]
    latent, ys = problem.with_latent(natural(model, points), np.random.default_rng(2))
    return [point | {k: v[i] for k, v in latent.items()} for i, point in enumerate(points)], ys


def joint_distribution(problem, step, data, prepare=lambda step: None):
    """Geweke (2004): a valid step turns a draw of (unknowns, y) from the model into another one.

    Each replicate starts from a fresh draw, so they are independent, and the step need not be
    able to reach every point. That lets each step be tested alone.
    """
    (before, ys), rng, after = prior_draws(problem), np.random.default_rng(3), []
    repeats = getattr(problem, "repeats", 2)
    ys = np.array(ys)
    if np.isnan(data.get_value()).any():
        ys[:, np.isnan(data.get_value())] = np.nan
    for point, y in zip(before, ys, strict=True):
        data.set_value(y)
        seed_step(step, rng, 0, repeats)
        step.stop_tuning()
        prepare(step)
        for _ in range(repeats):
            point, _ = step.step(point)
        after.append(point)
    old, new = (
        problem.joint_statistics(natural(problem.model, points), ys) for points in (before, after)
    )
    changes = {name: new[name].astype(float) - old[name] for name in old}
    return {
        name: change.mean() / change.std() * np.sqrt(len(change))
        for name, change in changes.items()
        if np.abs(change).max() > 1e-6
    }
