"""Sampling a model, on top of `pm.sample`."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.io.decoding import FilePath
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.checkpoint import opened
from bayesalpha.sampling.convergence import warn_if_unconverged
from bayesalpha.sampling.plan import (
    NutsChoice,
    as_it_was_saved,
    blueprint_of,
    check_count,
    chosen_model,
    plan,
)
from bayesalpha.sampling.run import Run
from bayesalpha.sampling.workers import explaining_dead_workers

Start = Mapping[Any, Any]

_NUTS_OPTIONS = ("target_accept", "max_treedepth")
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


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    *,
    thin: int | None = None,
    cores: int | None = None,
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
        `hierarchical`, 10 for the single-site samplers, 20 for `dynamic_qtl`, and at most 5 if NUTS
        also runs.
    cores : int, optional
        Chains that run at once: by default as many as the machine has cores. It does not affect
        the draws.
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
        If a scalar has an R-hat above 1.02 or fewer than 100 effective draws, or NUTS diverged.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> model = ba.ridge(data.genotypes, data.phenotypes)
    >>> idata = ba.sample(model, random_seed=1, progressbar=False)
    >>> idata.posterior["marker_effects"].shape
    (4, 1000, 200)
    """
    model = chosen_model(model)
    cores = available_cores() if cores is None else cores
    for keyword, value, least in (
        ("draws", draws, 1),
        ("tune", tune, 0),
        ("chains", chains, 1),
        ("cores", cores, 1),
    ):
        check_count(keyword, value, least)
    if "step" in options:
        raise TypeError("sample chooses the steps. For your own, use pm.sample(step=...).")
    for keyword, amount in (("checkpoint_every", checkpoint_every), ("max_memory", max_memory)):
        if not (isinstance(amount, numbers.Real) and amount >= 0.0):
            raise ValueError(f"{keyword} must be a number, and not negative, but is {amount!r}.")
    trace_options = sorted(options.keys() & set(_TRACE_OPTIONS))
    if trace_options and checkpoint is not None:
        raise TypeError(f"{trace_options[0]} cannot be used with a checkpoint.")
    check = options.pop("compute_convergence_checks", True)
    with opened(checkpoint, checkpoint_every) as saved:
        before = saved.settings if saved else {}
        model = as_it_was_saved(model, saved.has_labels_of) if saved else model
        seed = int(np.random.default_rng(random_seed).integers(2**63))
        seed = before.get("seed", seed) if random_seed is None else seed
        starts = dispersed_starts(model, chains, np.random.default_rng([seed, 0]))
        nuts_options = {name: options.pop(name) for name in _NUTS_OPTIONS if name in options}
        schedule = plan(
            model,
            model.free_RVs,
            before.get("thin") if thin is None else thin,
            nuts,
            **nuts_options,
        )
        start = model.initial_point(0)
        options |= {
            "model": model,
            "tune": tune,
            "chains": chains,
            "cores": min(cores, chains),
            "initvals": _with_overrides(starts, options.get("initvals")),
            "random_seed": np.random.default_rng([seed, 1]),
            "progressbar": progressbar,
            "compute_convergence_checks": False,  # PyMC would check every marker.
        }
        settings = {
            "tune": int(tune),
            "chains": int(chains),
            "thin": int(schedule.thin),
            "seed": seed,
        }
        settings |= {name: nuts_options.get(name) for name in _NUTS_OPTIONS}
        run = (
            None
            if trace_options
            else Run(model, schedule, start, settings, draws, 1e9 * max_memory, saved)
        )
        if min(cores, chains) > 1:
            schedule.warm_up(start)
        with explaining_dead_workers(checkpoint):
            idata = (
                pm.sample(draws, step=schedule, **options) if run is None else run.finish(**options)
            )
    if check and hasattr(idata, "posterior"):
        warn_if_unconverged(idata, schedule.thin)
    return idata
