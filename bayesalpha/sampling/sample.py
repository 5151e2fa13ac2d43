"""Sampling a model, on top of `pm.sample`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha._compat import Fit
from bayesalpha.sampling.convergence import warn_if_unconverged
from bayesalpha.sampling.plan import Names, blueprint_of, check_count, plan
from bayesalpha.sampling.trace import KeptDraws

Start = Mapping[Any, Any]

_NUTS_OPTIONS = ("target_accept", "max_treedepth")


def dispersed_starts(
    model: pm.Model, chains: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Return a start for each chain, as for heritabilities spread from 0.1 to 0.9."""
    blueprint = blueprint_of(model)
    names = (blueprint.unchanged(model) if blueprint else None) or set()
    blocks = blueprint.blocks if blueprint else []
    heritabilities = 0.1 + 0.8 * (np.arange(chains) + rng.random(chains)) / chains
    return [
        {k: v for block in blocks for k, v in block.start(share, rng).items() if k in names}
        for share in heritabilities
    ]


def _with_overrides(
    starts: list[dict[str, Any]], given: Start | Sequence[Start | None] | None
) -> list[dict[str, Any]]:
    each = [given] * len(starts) if given is None or isinstance(given, Mapping) else list(given)
    if len(each) != len(starts):
        raise ValueError(f"initvals has {len(each)} starts, for {len(starts)} chains.")
    return [
        start | {str(getattr(key, "name", key)): value for key, value in (own or {}).items()}
        for start, own in zip(starts, each, strict=True)
    ]


def available_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample(
    model: pm.Model,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    *,
    thin: int | None = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    nuts: Names = False,
    progressbar: bool = True,
    **options: Any,
) -> Fit:
    """Sample a model from dispersed starts, and warn of any scalar that has not converged.

    Parameters
    ----------
    model : pm.Model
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
    **options
        `target_accept` and `max_treedepth` go to NUTS, and the rest to `pm.sample`.

    Returns
    -------
    DataTree or InferenceData
        What `pm.sample` returns.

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
    rng = np.random.default_rng(random_seed)
    starts = _with_overrides(dispersed_starts(model, chains, rng), options.pop("initvals", None))
    nuts_options = {name: options.pop(name) for name in _NUTS_OPTIONS if name in options}
    schedule = plan(model, model.free_RVs, thin, nuts, **nuts_options)
    check = options.pop("compute_convergence_checks", True)
    start = model.initial_point(0)
    if min(cores, chains) > 1:
        schedule.warm_up(start)
    if options.keys().isdisjoint(("trace", "var_names", "discard_tuned_samples", "idata_kwargs")):
        options["trace"] = KeptDraws.of(model, start)
    idata = pm.sample(
        draws,
        tune=tune,
        chains=chains,
        cores=min(cores, chains),
        model=model,
        step=schedule,
        initvals=starts,
        random_seed=rng,
        progressbar=progressbar,
        compute_convergence_checks=False,  # PyMC would check every marker.
        **options,
    )
    if check and hasattr(idata, "posterior"):
        warn_if_unconverged(idata, schedule.thin)
    return idata
