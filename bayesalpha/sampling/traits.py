"""Fitting many traits, each by itself, on one set of genotypes."""

import hashlib
import inspect
import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from bayesalpha.data.genotypes import Genotypes
from bayesalpha.data.labels import as_text, as_unique_labels, said_once
from bayesalpha.data.messages import warn
from bayesalpha.data.records import as_pandas, as_records
from bayesalpha.data.relationship_matrices import is_relationship_matrix
from bayesalpha.kernels.numerics.reuse import Memory
from bayesalpha.likelihoods.choice import by_trait
from bayesalpha.pymc_internals.versions import Fit
from bayesalpha.sampling.executors import run_all
from bayesalpha.sampling.progress import tracked
from bayesalpha.sampling.sample import NUTS_OPTIONS, sample

_FOR_SAMPLE = {*inspect.signature(sample).parameters, *NUTS_OPTIONS}
_FOR_SAMPLE |= {"compute_convergence_checks", "initvals", "mp_ctx"}


class _Study(NamedTuple):
    """What all the traits share. Each worker fills its own copy of the `memory`."""

    factory: Callable[..., pm.Model]
    genotypes: Any
    for_factory: dict[str, Any]
    for_sample: dict[str, Any]
    memory: Memory


class _Outcome(NamedTuple):
    fit: Fit | None
    error: Exception | None
    warnings: list[tuple[str, type[Warning]]]


def _folder_name(trait: str) -> str:
    """Return a name that is safe on any system, and differs between traits."""
    digest = hashlib.sha256(trait.encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', trait)[:40]}-{digest}"


def _fit(study: _Study, task: tuple[str, Any]) -> _Outcome:
    trait, y = task
    options = dict(study.for_sample)
    if options.get("checkpoint") is not None:
        options["checkpoint"] = Path(options["checkpoint"], _folder_name(trait))
    keywords = dict(study.for_factory)
    if isinstance(keywords.get("likelihood"), Mapping):
        keywords["likelihood"] = keywords["likelihood"][trait]
    with warnings.catch_warnings(record=True) as caught, study.memory.in_use():
        warnings.simplefilter("always", UserWarning)
        try:
            model = study.factory(study.genotypes, y, **keywords)
            fit, error = sample(model, **options), None
        except (ValueError, FloatingPointError, MemoryError, RuntimeError) as failure:
            fit, error = None, failure
    return _Outcome(fit, error, [(str(note.message), note.category) for note in caught])


def _tasks(table: Any) -> dict[Hashable, tuple[str, Any]]:
    """Return each trait's name and records. Traits with the same rows come together."""
    frame, has_ids = as_pandas(table)
    if frame.ndim != 2 or not frame.shape[1]:
        raise ValueError("table must have a column for each trait.")
    as_unique_labels(frame.columns, "table: trait names", "trait")
    by_rows: dict[bytes, dict[Hashable, tuple[str, Any]]] = {}
    for label, column in frame.items():
        y = column if has_ids else column.to_numpy()
        try:
            as_records(y, several=False)
        except ValueError as error:
            raise ValueError(f"Trait {as_text(label)!r}: {error}") from None
        by_rows.setdefault(column.isna().to_numpy().tobytes(), {})[label] = as_text(label), y
    return {label: task for alike in by_rows.values() for label, task in alike.items()}


def fit_traits(
    factory: Callable[..., pm.Model],
    genotypes: Any,
    table: Any,
    *,
    executor: Any = None,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **options: Any,
) -> dict[Hashable, Fit]:
    """Fit each column of a table as a single trait.

    The genotypes are prepared once for all the traits that have records on the same individuals.

    Parameters
    ----------
    factory : callable
        Such as `ba.bayes_cpi`.
    genotypes
        As for the factory.
    table : DataFrame
        Indexed by ID, with a column for each trait.
    executor : Dask Client or concurrent.futures.Executor, optional
        Runs one trait on each worker, and sends the genotypes to each worker once. By default the
        traits run here, one after another.
    random_seed : int or Generator, optional
        Each trait gets the draws that `sample` gives it with this number.
    progressbar : bool, default True
    **options
        Keywords of `sample`, such as `until_ess=`, go to it. They apply to each trait, and a
        `checkpoint` has a folder for each. The rest go to the factory, such as `formula=`. A
        `likelihood` can be a dict by trait.

    Returns
    -------
    dict
        The fit of each trait, in the order of the columns.

    Warns
    -----
    UserWarning
        If a trait cannot be fitted. It is left out, so that the other fits are not lost. If none
        can be fitted, that is an error.

    Examples
    --------
    >>> import bayesalpha as ba
    >>> data = ba.simulate.population(100, 200, random_seed=1)
    >>> table = data.phenotypes.to_frame("height").assign(squared=data.phenotypes**2)
    >>> fits = ba.fit_traits(ba.ridge, data.genotypes, table, until_ess=400, progressbar=False)
    >>> list(fits)
    ['height', 'squared']
    """
    if not callable(factory):
        raise TypeError(f"factory must be a function such as ba.ridge, not {type(factory)}.")
    tasks = _tasks(table)
    if isinstance(genotypes, pd.DataFrame | np.ndarray) and not is_relationship_matrix(genotypes):
        genotypes = Genotypes(genotypes)
    if isinstance(random_seed, np.random.Generator):
        random_seed = int(random_seed.integers(2**63))
    for_sample = {name: options.pop(name) for name in _FOR_SAMPLE & options.keys()}
    for_sample |= {"random_seed": random_seed, "progressbar": False}
    for_sample |= {} if executor is None else {"cores": 1}
    if isinstance(options.get("likelihood"), Mapping):
        traits = pd.Index([name for name, _ in tasks.values()])
        options["likelihood"] = dict(
            zip(traits, by_trait(options["likelihood"], traits), strict=True)
        )
    study = _Study(factory, genotypes, options, for_sample, Memory())

    labels = list(tasks)
    finished = (
        ((k, _fit(study, task)) for k, task in enumerate(tasks.values()))
        if executor is None
        else run_all(_fit, study, list(tasks.values()), executor, 1)
    )
    outcomes = {}
    try:
        with said_once():
            for k, outcome in tracked(finished, len(tasks), "Traits", progressbar):
                outcomes[labels[k]] = outcome
                if any(text.startswith("Interrupted") for text, _ in outcome.warnings):
                    raise KeyboardInterrupt
    except (Exception, KeyboardInterrupt) as error:  # Such as a cluster that has gone.
        if all(outcome.fit is None for outcome in outcomes.values()):
            raise
        warn(f"Stopped after {len(outcomes)} of {len(tasks)} traits, by {error!r}.")
    return _fits(outcomes, list(as_pandas(table)[0].columns))


def _fits(outcomes: dict[Hashable, _Outcome], labels: list[Hashable]) -> dict[Hashable, Fit]:
    """Return the fits, and pass on what each trait warned of."""
    ordered = {label: outcomes[label] for label in labels if label in outcomes}
    fits = {label: outcome.fit for label, outcome in ordered.items() if outcome.fit is not None}
    for label, (_, error, caught) in ordered.items():
        trait = f"Trait {as_text(label)!r}"
        if not fits:
            assert error is not None
            raise ValueError(f"{trait}: {error}") if isinstance(error, ValueError) else error
        if error is not None:
            warn(f"{trait} is left out, because it cannot be fitted: {error}")
        for text, category in dict.fromkeys(caught):
            warnings.warn(f"{trait}: {text}", category, stacklevel=3)
    return fits
