"""The interpreter of a model's graph, against PyMC's own evaluation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import threadpoolctl
import xarray as xr
from pytensor.graph.op import Op
from pytensor.tensor import dscalar

import bayesalpha as ba
from bayesalpha.kernels.numerics.blas_threads import one_thread


def extended(genotypes, y):
    with ba.bayes_cpi(genotypes, y) as model:
        weights = pm.Data("weights", np.linspace(0, 1, genotypes.shape[1]))
        pm.Deterministic("fixed_total", (weights**2).sum())
        pm.Deterministic("score", (model["marker_effects"] * weights / weights.sum()).sum())
        pm.Deterministic("count", model["included"].sum())
    return model


MODELS = {
    "ridge": ba.ridge,
    "extended": extended,
    "formula": lambda genotypes, y: ba.lasso(
        genotypes, y, formula="(1|cage)", data=pd.DataFrame({"cage": np.arange(40) % 5}, y.index)
    ),
    "traits": lambda genotypes, y: ba.multitrait_bayes_cpi(
        genotypes, pd.DataFrame({"a": y, "b": y**2})
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_recorded_deterministics_are_those_of_pymc(name):
    data = ba.simulate.population(40, 60, 5, random_seed=0)
    model = MODELS[name](data.genotypes, data.phenotypes)
    options = {"random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    posterior = ba.sample(model, 4, 2, 1, **options).posterior
    free = xr.Dataset({rv.name: posterior[rv.name] for rv in model.free_RVs})
    expected = pm.compute_deterministics(free, model=model, progressbar=False)
    assert "heritability" in expected
    for key, values in expected.items():
        np.testing.assert_allclose(posterior[key], values, rtol=1e-9, err_msg=key)


def blas_threads():
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return max(pool["num_threads"] for pool in pools)


class BlasThreads(Op):
    itypes = otypes = (dscalar,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(float(blas_threads()))


@pytest.mark.parametrize("pace", [{}, {"max_time": 600}])
def test_draws_are_recorded_with_one_blas_thread(pace):
    data = ba.simulate.population(40, 60, 5, random_seed=0)
    with ba.ridge(data.genotypes, data.phenotypes) as model:
        pm.Deterministic("threads", BlasThreads()(model["intercept"]))
    options = {"random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    with threadpoolctl.threadpool_limits(2):
        posterior = ba.sample(model, 4, 2, 2, cores=2, **options, **pace).posterior
        assert blas_threads() == 2
    assert (posterior["threads"] == 1).all()


def test_overlapping_limits_end_with_the_last():
    first, second = one_thread(), one_thread()
    with threadpoolctl.threadpool_limits(2):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == 1
        assert blas_threads() == 2
