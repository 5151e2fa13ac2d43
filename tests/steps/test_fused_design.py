"""The fused loop draws a design as its separate updates do, and is used wherever it can be."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from bayesalpha.kernels.normal.design_loop import draw_design
from bayesalpha.step_methods.alphabet.fused import FusedSteps
from bayesalpha.step_methods.normal.fixed_effects import Location
from bayesalpha.step_methods.normal.ridge import CollapsedRidge

FORMULA = "site + age + (1|site:block) + (1|id) + (0 + age|site)"


def trial_model(population, formula=FORMULA, **options):
    """Return a model whose blocks and individuals are too many to be anchors."""
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.tile(population.phenotypes.index, 5))
    data = pd.DataFrame({"site": rng.choice(list("abc"), 300), "age": rng.normal(size=300)}, ids)
    data = data.assign(block=rng.integers(20, size=300), w=rng.uniform(0.5, 2.0, 300))
    y = population.phenotypes[ids] + rng.normal(size=300)
    return ba.bayes_cpi(population.genotypes, y, formula=formula, data=data, weights="w", **options)


@pytest.mark.parametrize(
    "known",
    [{}, {"random_variance": {"id": 0.3}}, {"residual_variance": 0.8, "intercept": 0.1}],
    ids=str,
)
def test_the_same_random_numbers_give_the_same_draws(known, population):
    model = trial_model(population, df=9, **known)  # With fewer, the loop has its own chi-squared.
    fused, _ = ba.steps(model).methods
    point = fused.repeat(model.initial_point(0), 5)
    chain, records = fused.chain, fused._records
    kinds = [type(part) for part in fused.parts]
    parts = fused.parts[kinds.index(CollapsedRidge) : kinds.index(Location) + 1]
    assert sum(getattr(shift.values, "ndim", 0) == 2 for shift in parts[-1].shifts) == 3
    rng = np.random.default_rng(1)
    for part in parts:
        part.start_chain(np.random.default_rng(0))
        part.rng, part.tune = rng, False

    sums, design = records.sums(point), records.design(point)
    noise = draw_design(sums, design, chain.noise.get(point), np.random.default_rng(1))
    found = records.put(point, design)
    for part in parts:
        point = part.update(point)
    assert noise == pytest.approx(chain.noise.get(point), 1e-9)
    for name in point.keys() - {"residual_variance_log__"}:
        np.testing.assert_allclose(found[name], point[name], 1e-7, 1e-9, err_msg=name)
    np.testing.assert_allclose(sums.sums, records.sums(point).sums, 1e-7, 1e-7)
    np.testing.assert_allclose(sums.squares, records.sums(point).squares, 1e-9)


@pytest.mark.parametrize(
    ("options", "is_fused"),
    [
        ({"formula": "age"}, True),
        ({"formula": "(1|id)", "intercept": 0.0}, True),
        ({"formula": "C(block):site:age + C(block):site + C(block):site:w"}, False),
        ({"formula": "(1|id)", "random_variance": pm.HalfNormal.dist(1.0)}, False),
        ({"algorithm": "paper"}, False),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped fixed effects")
def test_which_designs_are_fused(options, is_fused, population):
    model = trial_model(population, **options)
    first = ba.steps(model).methods[0]
    assert isinstance(first, FusedSteps) == is_fused
    assert all(
        np.isfinite(value).all() for value in first.repeat(model.initial_point(0), 2).values()
    )


def test_a_start_far_from_the_records_leaves_the_variance_positive(population):
    y = population.phenotypes + 1e12
    model = ba.bayes_cpi(population.genotypes, y, intercept=pm.Flat.dist())
    step, _ = ba.steps(model).methods
    point = model.initial_point(0)
    for _ in range(3):
        point = step.repeat(point, 10)
        assert all(np.isfinite(value).all() for value in point.values())
