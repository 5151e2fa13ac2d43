"""Whether a change to the code has changed any result of any factory, for a given seed.

Run it once on the old code to record, and again on the new code to compare:

    python benchmarks/same_draws.py record before.npz
    python benchmarks/same_draws.py compare before.npz

Both runs must be on one machine, because rounding depends on the processor.
"""

import argparse
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.fgraph import clone_model

import bayesalpha as ba

RUN = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False, "cores": 1}

_population = ba.simulate.population(48, 70, 6, n_chromosomes=2, random_seed=0)
_rng = np.random.default_rng(0)
GENOTYPES = _population.genotypes
Y = _population.phenotypes
TRAITS = Y.to_frame("a").assign(b=0.5 * Y + _rng.normal(size=48))
GAPS = TRAITS.mask(np.arange(96).reshape(48, 2) % 11 == 0)
DATA = pd.DataFrame(
    {"age": _rng.normal(size=48), "cage": np.arange(48) % 6, "weight": _rng.uniform(0.5, 2, 48)},
    Y.index,
)
DESIGN = {"formula": "age + (1|cage)", "data": DATA, "weights": "weight"}
FAMILIES = np.arange(48) % 3
PEDIGREE = pd.DataFrame({"sire": Y.index[:4].repeat(10), "dam": Y.index[4]}, Y.index[8:])
KERNEL = pd.DataFrame(np.corrcoef(GENOTYPES.to_pandas()), Y.index, Y.index)
CROSS = ba.simulate.cross(40, additive={(1, 35): [1, 0.5, 0]}, random_seed=1)

SINGLE_TRAIT = [ba.ridge, ba.bayes_a, ba.bayes_b, ba.bayes_c, ba.bayes_cpi, ba.lasso, ba.gblup]
MULTITRAIT = [
    ba.multitrait_ridge,
    ba.multitrait_bayes_b,
    ba.multitrait_bayes_cpi,
    ba.multitrait_lasso,
    ba.gblup,
]

Build = Callable[[], pm.Model]


def _variants() -> Iterator[tuple[str, Build]]:
    """Yield the samplers, priors and terms that are not the default."""
    gamma, half_normal = pm.Gamma.dist(2, 50), pm.HalfNormal.dist(1)
    pedigree = ba.terms.Pedigree(PEDIGREE)
    trend = ba.terms.Custom(lambda: pm.Normal("slope") * DATA["age"].to_numpy())
    for factory, y, options in [
        (ba.ridge, Y, {"sampler": "single_site"}),
        (ba.ridge, Y, {"sampler": "blocked", "algorithm": "paper"}),
        (ba.ridge, Y, {"marker_scale": gamma}),
        (ba.ridge, Y, {"marker_variance": half_normal}),
        (ba.ridge, Y, {"terms": [pedigree, ba.terms.Kernel(KERNEL)]}),
        (ba.bayes_a, Y, {"marker_scale": gamma}),
        (ba.bayes_a, Y, {"marker_scale": gamma, **DESIGN}),
        (ba.bayes_a, Y, {"marker_variance": 0.1}),
        (ba.bayes_b, Y, {"sampler": "mh_prior"}),
        (ba.bayes_b, Y, {"sampler": "mh_local", "pi": pm.Beta.dist(5, 2)}),
        (ba.bayes_c, Y, {"marker_variance": 0.1, "residual_variance": 0.5, "intercept": 0}),
        (ba.bayes_cpi, Y, {"dominance": True, "standardize": True}),
        (ba.bayes_cpi, Y, {"residual_variance": half_normal}),
        (ba.bayes_cpi, Y, {"terms": [trend]}),
        (ba.lasso, Y, {"marker_scale": gamma}),
        (ba.multitrait_ridge, TRAITS, {"sampler": "single_site"}),
        (ba.multitrait_ridge, GAPS, {"terms": [pedigree]}),
        (ba.multitrait_lasso, TRAITS, {"sampler": "records"}),
        (ba.multitrait_lasso, TRAITS, {"residual_covariance": "jeffreys"}),
        (ba.multitrait_bayes_cpi, TRAITS, {"sampler": "I"}),
        (ba.multitrait_bayes_cpi, TRAITS, {"categories": "restricted", "dominance": True}),
        (ba.multitrait_bayes_b, TRAITS, {"marker_covariance": 0.1 * np.eye(2)}),
        (ba.hierarchical, Y, {"correlation": "toeplitz"}),
        (ba.hierarchical, Y, {"correlation": "gaussian"}),
        (ba.hierarchical, Y, {"correlation": "ar1", "families": FAMILIES, **DESIGN}),
        (ba.lande_thompson, Y, {"families": FAMILIES, "per_family": True}),
    ]:
        words = [f"{k}={v}" if isinstance(v, str) else k for k, v in options.items()]
        yield f"{factory.__name__}, {', '.join(words)}", partial(factory, GENOTYPES, y, **options)


def models() -> Iterator[tuple[str, Build]]:
    """Yield the name and the maker of each model."""
    for algorithm in ("tuned", "paper"):
        plain = partial(dict, algorithm=algorithm)
        for factories, y, gaps in ((SINGLE_TRAIT, Y, Y), (MULTITRAIT, TRAITS, GAPS)):
            for factory in factories:
                name = f"{factory.__name__}, {np.ndim(y)}-D, {algorithm}"
                yield name, partial(factory, GENOTYPES, y, **plain())
                yield f"{name}, design", partial(factory, GENOTYPES, gaps, **plain(**DESIGN))
        yield f"hierarchical, {algorithm}", partial(ba.hierarchical, GENOTYPES, Y, **plain())
        lande = partial(ba.lande_thompson, GENOTYPES, Y, **plain(families=FAMILIES))
        yield f"lande_thompson, {algorithm}", lande
        yield f"regression, {algorithm}", partial(ba.regression, Y, **plain(**DESIGN))
        dynamic = partial(ba.dynamic_qtl, CROSS.cross, CROSS.phenotypes, **plain(order=1))
        yield f"dynamic_qtl, {algorithm}", dynamic
    yield "dynamic_qtl, sampled", partial(dynamic, qtl_genotypes="sampled")
    yield "gblup, matrix", partial(ba.gblup, KERNEL, Y)
    yield "bayes_cpi, cloned", lambda: clone_model(ba.bayes_cpi(GENOTYPES, Y))
    yield "bayes_cpi, do", lambda: pm.do(ba.bayes_cpi(GENOTYPES, Y), {"pi": np.float64(0.7)})
    yield from _variants()


def results(build: Build) -> Iterator[tuple[str, object]]:
    """Yield the steps and the draws of a model, and each analysis that accepts it."""
    model = build()
    fit = ba.sample(model, 6, 25, 2, **RUN)
    yield "steps", repr(ba.steps(model))
    yield "variables", " ".join(fit.posterior.data_vars)
    yield from fit.posterior.data_vars.items()
    analyses = {
        "loo": lambda: ba.compute_log_likelihood(fit, model, progressbar=False).log_likelihood["y"],
        "predict": lambda: ba.predict(fit, GENOTYPES),
        "marker_table": lambda: ba.marker_table(fit),
        "blup": lambda: ba.blup(model).genetic_values,
        "posterior_mode": lambda: ba.posterior_mode(model).marker_effects,
    }
    for name, analysis in analyses.items():
        try:
            yield name, analysis()
        except ValueError:
            yield name, "refused"


def all_results(only: str) -> dict[str, np.ndarray]:
    """Return every result, by the names of its model and of itself."""
    found = {
        f"{model}: {name}": np.asarray(value)
        for model, build in models()
        if only in model
        for name, value in results(build)
    }
    for factory, y in ((ba.bayes_cpi, Y), (ba.multitrait_ridge, GAPS)):
        if only in (name := f"{factory.__name__}: cross_validate"):
            options = {"draws": 6, "tune": 6, "cores": 1, "random_seed": 1, "progressbar": False}
            table = ba.cross_validate(factory, GENOTYPES, y, 2, **options, **DESIGN)
            found[name] = table[["correlation", "elpd"]].to_numpy()
    return found


def difference(old: np.ndarray | None, new: np.ndarray | None) -> str | None:
    """Say how two results differ, or return None if they are identical."""
    if old is None or new is None:
        return "is new" if old is None else "is gone"
    if old.shape != new.shape or "f" not in (old.dtype.kind, new.dtype.kind):
        return None if np.array_equal(old, new) else "differs"
    if np.array_equal(old, new, equal_nan=True):
        return None
    return f"differs by {np.nanmax(np.abs(old - new)) / np.nanmax(np.abs(old)):.0e} of its size"


def main(action: str, path: str, only: str) -> None:
    """Record the results, or print those that differ and fail if there is any."""
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    new = all_results(only)
    if action == "record":
        np.savez(path, **new)
        return
    old = {name: value for name, value in np.load(path).items() if only in name.split(": ")[0]}
    changes = {name: difference(old.get(name), new.get(name)) for name in old | new}
    for name, change in changes.items():
        if change:
            print(name, change)
    n_models = len({name.split(": ")[0] for name in changes})
    n_identical = list(changes.values()).count(None)
    print(f"{n_identical} of {len(changes)} results of {n_models} models are identical.")
    sys.exit(n_identical < len(changes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("path")
    parser.add_argument("--only", default="", help="text that the models' names must contain")
    main(**vars(parser.parse_args()))
