"""Sampling a model, on top of `pm.sample`."""

import math
import numbers
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.io.decoding import FilePath
from bayesalpha.kernels.numerics.threads import available_cores, thread_count, using_threads
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.checkpoint import opened
from bayesalpha.sampling.convergence import warn_if_unconverged
from bayesalpha.sampling.executors import check_executor
from bayesalpha.sampling.paced_run import Pace, PacedRun
from bayesalpha.sampling.plan import (
    NutsChoice,
    as_it_was_saved,
    blueprint_of,
    check_count,
    chosen_model,
    plan,
)
from bayesalpha.sampling.run import Run
from bayesalpha.sampling.step_states import form_of
from bayesalpha.sampling.stopping import Target
from bayesalpha.sampling.workers import explaining_dead_workers
from bayesalpha.step_methods.alphabet.swaps import Swap
from bayesalpha.step_methods.core.update import Update
from bayesalpha.step_methods.schedule import Schedule

Start = Mapping[Any, Any]

NUTS_OPTIONS = ("target_accept", "max_treedepth")
_PACED_OPTIONS = ("initvals", "mp_ctx", "compute_convergence_checks")
_STAGE_TUNING = 100
_TRACE_OPTIONS = (
    "trace",
    "var_names",
    "discard_tuned_samples",
    "idata_kwargs",
    "return_inferencedata",
    "keep_warning_stat",
)


def dispersed_starts(
    model: pm.Model, chains: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Return a start for each chain, as for heritabilities spread from 0.1 to 0.9."""
    blueprint = blueprint_of(model)
    heritabilities = 0.1 + 0.8 * (np.arange(chains) + rng.random(chains)) / chains
    if blueprint is None:
        return [{} for _ in heritabilities]
    free = {variable.name for variable in model.free_RVs}
    names = (blueprint.unchanged(model) or set()) if blueprint.has_response else free
    return [
        {
            name: value
            for sampler in blueprint.samplers
            for name, value in sampler.start(heritability, rng).items()
            if name in names
        }
        for heritability in heritabilities
    ]


def _with_overrides(
    starts: list[dict[str, Any]], given: Start | Sequence[Start | None] | None
) -> list[dict[str, Any]]:
    each = [given] * len(starts) if given is None or isinstance(given, Mapping) else list(given)
    if len(each) != len(starts):
        raise ValueError(f"initvals has {len(each)} starts, for {len(starts)} chains.")
    return [
        start | {str(getattr(key, "name", key)): value for key, value in (override or {}).items()}
        for start, override in zip(starts, each, strict=True)
    ]


class _Default(int):
    """A default that can be told from the same number when it is given."""


_THOUSAND = _Default(1000)


def _check_amounts(amounts: Mapping[str, Any], may_be_zero: bool) -> None:
    for keyword, amount in amounts.items():
        is_number = isinstance(amount, numbers.Real) and not isinstance(amount, bool)
        if may_be_zero and not (is_number and amount >= 0.0):
            raise ValueError(f"{keyword} must be a number, and not negative, but is {amount!r}.")
        if not (may_be_zero or (is_number and 0.0 < amount < math.inf)):
            raise ValueError(f"{keyword} must be a positive number, but is {amount!r}.")


def _check_options(options: Mapping[str, Any], checkpoint: Any, pacing: list[str]) -> bool:
    """Refuse options that do not go together. Say whether PyMC's own trace must keep the draws."""
    if "step" in options:
        raise TypeError("sample chooses the steps. For your own, use pm.sample(step=...).")
    trace_options = sorted(options.keys() & set(_TRACE_OPTIONS))
    if trace_options and checkpoint is not None:
        raise TypeError(f"{trace_options[0]} cannot be used with a checkpoint.")
    if pacing and (others := sorted(options.keys() - {*NUTS_OPTIONS, *_PACED_OPTIONS})):
        raise TypeError(f"{others[0]} cannot be used with {pacing[0]}.")
    return bool(trace_options)


def _first_tuning(schedule: Schedule) -> int:
    """Return the tuning draws of each stage of `until_ess`. PyMC's steps have more to learn."""
    is_ours = all(isinstance(step, Update) for step in schedule.methods)
    return _STAGE_TUNING if is_ours else max(_STAGE_TUNING, _THOUSAND // schedule.thin)


def _as_it_ran(schedule: Schedule, steps: list[Any] | None) -> Schedule:
    """Return the schedule as a checkpoint has it: perhaps without swaps, and then perhaps apart."""
    if steps is None or form_of(schedule) == steps:
        return schedule
    fused = [step for step in schedule.methods if not isinstance(step, Swap)]
    apart = [part for step in fused for part in getattr(step, "parts", [step])]
    earlier = (Schedule(methods, schedule.thin, schedule.chain) for methods in (fused, apart))
    return next((other for other in earlier if form_of(other) == steps), schedule)


def sample(
    model: pm.Model | None = None,
    draws: int = _THOUSAND,
    tune: int = _THOUSAND,
    chains: int = 4,
    *,
    thin: int | None = None,
    until_ess: float | None = None,
    max_time: float | None = None,
    cores: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    random_seed: int | np.random.Generator | None = None,
    nuts: NutsChoice = False,
    progressbar: bool = True,
    checkpoint: FilePath | None = None,
    checkpoint_every: float = 30.0,
    max_memory: float = 1.5,
    **options: Any,
) -> Fit:
    """Sample a model from dispersed starts, and warn of any scalar that has not converged.

    Parameters
    ----------
    model : pm.Model
        By default, that of the enclosing `with`.
    draws, tune, chains : int, default 1000, 1000 and 4
        Each chain discards `tune` draws and then keeps `draws`.
    thin : int, optional
        Sweeps per draw. By default 1 for ridge in its eigenbasis, whose draws are nearly
        independent (4 if some cells of y are missing), 3 beside other random terms, 5 for
        `hierarchical` or under another likelihood, 10 for the single-site samplers, 20 for
        `dynamic_qtl`, and at most 5 if NUTS also runs.
    until_ess : number, optional
        Sample until every scalar, and a sample of 20 genetic values, have so many effective draws
        and an R-hat of at most 1.01. The run chooses its own length and thinning. If you also give
        `draws`, `tune` or `thin`, they are the least that it uses.
    max_time : number, optional
        Seconds, after which the draws so far are returned with a warning.
    cores : int, optional
        Chains that run at once: by default as many as the machine has cores. It does not affect
        the draws.
    threads : int, optional
        That share each sweep of a chain, and the set-up. By default they use the cores that the
        chains leave idle. They help from about 4,000 individuals, and do not affect the draws.
    executor : Dask Client or concurrent.futures.Executor, optional
        Runs the chains, in place of `cores`. The draws are the same. On Dask, the work of a worker
        that dies is done again by another.
    random_seed : int or Generator, optional
    nuts : bool or list of str, default False
        Continuous variables to hand to NUTS, or True for all of them. A variable whose prior is
        not conjugate goes to NUTS in any case.
    progressbar : bool, default True
    checkpoint : path, optional
        A folder to save the run in as it goes. The same call then resumes it, with the very draws
        of an unbroken run, and a call with more `draws` extends it. One job at a time can use it.
    checkpoint_every : float, default 30
        Seconds between saves.
    max_memory : float, default 1.5
        Gigabytes for the draws of variables with a value for each marker, record or level. Past
        that the posterior is thinned. The group `all_draws` then has every draw of the scalars, and
        `posterior_moments` the other variables' means and sds over every draw.
    **options
        `target_accept` and `max_treedepth` go to NUTS, and the rest to `pm.sample`.

    Returns
    -------
    DataTree or InferenceData
        What `pm.sample` returns. After Ctrl-C it has the draws so far.

    Warns
    -----
    ConvergenceWarning
        If a scalar has an R-hat above 1.02 or fewer than 100 effective draws, or NUTS diverged,
        or `max_time` ran out.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.ridge(data.genotypes, data.phenotypes)
    >>> idata = ba.sample(model, random_seed=1, progressbar=False)
    >>> idata.posterior["marker_effects"].shape
    (4, 1000, 200)
    """
    began = time.monotonic()
    model = chosen_model(model)
    cores = available_cores() if cores is None else cores
    for keyword, value, least in (
        ("draws", draws, 1),
        ("tune", tune, 0),
        ("chains", chains, 1),
        ("cores", cores, 1),
        ("threads", 1 if threads is None else threads, 1),
    ):
        check_count(keyword, value, least)
    _check_amounts({"checkpoint_every": checkpoint_every, "max_memory": max_memory}, True)
    limits = {"until_ess": until_ess, "max_time": max_time}
    limits = {keyword: limit for keyword, limit in limits.items() if limit is not None}
    _check_amounts(limits, False)
    check_executor(executor)
    pacing = [*limits, *["executor"] * (executor is not None)]
    has_own_trace = _check_options(options, checkpoint, pacing)
    check = options.pop("compute_convergence_checks", True)
    nuts_options = {name: options.pop(name) for name in NUTS_OPTIONS if name in options}
    cores = min(cores, chains)
    idle = max(1, thread_count() // cores) if executor is None else 1

    with opened(checkpoint, checkpoint_every) as saved, using_threads(threads or thread_count()):
        before = saved.settings if saved else {}
        model = as_it_was_saved(model, saved.has_labels_of) if saved else model
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        seed = before.get("seed", seed) if random_seed is None else seed
        starts = dispersed_starts(model, chains, np.random.default_rng([seed, 0]))
        thin = before.get("thin") if thin is None else thin
        schedule = plan(model, model.free_RVs, thin, nuts, **nuts_options)
        schedule = _as_it_ran(schedule, saved.steps if saved else None)
        schedule.threads = threads or idle
        target = None
        if until_ess is not None:
            target = Target(until_ess, chains, 1 if draws is _THOUSAND else draws)
            draws = target.next_look(saved.most_draws if saved else 0)
            tune = _first_tuning(schedule) if tune is _THOUSAND else tune
        settings = {
            "until_ess": True if target else None,
            "tune": int(tune),
            "chains": int(chains),
            "thin": int(schedule.thin),
            "seed": seed,
        }
        settings |= {name: nuts_options.get(name) for name in NUTS_OPTIONS}
        options |= {
            "model": model,
            "tune": int(tune),
            "chains": chains,
            "cores": cores,
            "initvals": _with_overrides(starts, options.get("initvals")),
            "random_seed": np.random.default_rng([seed, 1]),
            "progressbar": progressbar,
            "compute_convergence_checks": False,  # PyMC would check every marker.
        }
        start = model.initial_point(0)
        arguments = model, schedule, start, settings, int(draws), 1e9 * max_memory, saved
        pace = Pace(target, max_time, began + (max_time or math.inf), executor)
        run = None if has_own_trace else PacedRun(pace, *arguments) if pacing else Run(*arguments)
        if cores > 1 and executor is None:
            schedule.warm_up(start)
        with explaining_dead_workers(checkpoint):
            if run is None:
                idata = pm.sample(int(draws), step=schedule, **options)
            else:
                idata = run.finish(**options)
    if check and hasattr(idata, "posterior"):
        warn_if_unconverged(idata, idata.posterior.attrs.get("thin", schedule.thin))
    return idata
