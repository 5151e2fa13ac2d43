"""What we assume of PyMC and PyTensor beyond their public interface.

A failure here names the assumption that a new version has broken.
"""

import ast
import pickle
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.fgraph import clone_model

import bayesalpha as ba
from bayesalpha.pymc_internals import distributions, graphs, steps, transforms
from bayesalpha.pymc_internals.interpreter import Interpreter
from bayesalpha.pymc_internals.nuts import DensityNUTS
from bayesalpha.pymc_internals.traces import EmptyTrace, fit_without_draws
from bayesalpha.sampling.plan import Automatic
from tests.test_layers import PACKAGE, imports

# What their guides use for writing a distribution, a transform or an Op, and for reading a graph.
DOCUMENTED = {
    "pymc.distributions.dist_math",
    "pymc.distributions.distribution",
    "pymc.distributions.shape_utils",
    "pymc.logprob.transforms",
    "pymc.logprob.utils",
    "pymc.pytensorf",
    "pytensor.compile.sharedvalue",
    "pytensor.gradient",
    "pytensor.graph.basic",
    "pytensor.graph.replace",
    "pytensor.graph.traversal",
    "pytensor.tensor",
    "pytensor.tensor.linalg",
    "pytensor.tensor.random.basic",
    "pytensor.tensor.random.op",
    "pytensor.tensor.random.utils",
}
INTERNAL = {"_pytensor_function", "_stats", "args_fn", "dist_params", "draw_idx", "make_thunk"}
INTERNAL |= {"nfunc_spec", "set_rng", "setup_chain", "spawn_key", "stats_dtypes"}


def couplings(path):
    for *module, name in imports(path):
        is_theirs = module[:1] in (["pymc"], ["pytensor"])
        is_documented = DOCUMENTED & {".".join(module), ".".join([*module, name])}
        if is_theirs and (not is_documented or name.startswith("_")):
            yield name
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    yield from INTERNAL & {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def test_only_one_folder_uses_their_internals():
    found = {path.parent.name: name for path in PACKAGE.rglob("*.py") for name in couplings(path)}
    assert list(found) == ["pymc_internals"], found


class Probe(steps.StepMethod):
    def step(self, point):
        return point, [{}]


class Numbered(steps.StepSequence):
    def begin(self, rng):
        self.number = steps.chain_number(rng)

    def step(self, point):
        point, _ = super().step(point)
        (probe,) = self.methods
        return point, [{"number": self.number, "tune": probe.tune, "draw": probe.rng.random()}]


@pytest.mark.parametrize("cores", [1, 2])
def test_each_chain_is_numbered_seeded_and_handed_to_the_trace(cores):
    with pm.Model() as model:
        pm.Normal("x")
    seen = {}

    def on_draw(chain, done, point, stats):
        seen[chain, done] = SimpleNamespace(**stats[0])

    options = {"tune": 1, "chains": 2, "cores": cores, "random_seed": 0, "progressbar": False}
    options |= {"step": Numbered([Probe(model.value_vars)]), "compute_convergence_checks": False}
    first = []
    for _ in range(2):
        pm.sample(2, model=model, trace=EmptyTrace.of(model, on_draw), **options)
        first.append([seen[chain, 1].draw for chain in (0, 1)])
    assert sorted(seen) == [(c, k) for c in (0, 1) for k in (1, 2, 3)], "the trace lacks draws"
    assert all(stats.number == chain for (chain, _), stats in seen.items()), "chain_number is wrong"
    assert all(stats.tune == (done == 1) for (_, done), stats in seen.items()), "tuning is not told"
    assert first[0] == first[1], "a step is not seeded by set_rng or setup_chain"
    assert first[0][0] != first[0][1], "two chains have one seed"


def test_a_step_needs_no_model_and_can_be_pickled():
    copy = pickle.loads(cloudpickle.dumps(steps.StepSequence([Probe([pt.dscalar("x")])])))
    assert copy.methods[0].var_names == ["x"]
    assert copy.stat_types == [{}]


def test_pymc_chooses_its_steps_and_lets_ours_come_first(population):
    with pm.Model() as model:
        x, flag = pm.Normal("x"), pm.Bernoulli("flag", 0.5)
    assert steps.general_steps(model, [x, flag]) == {pm.NUTS: [x], pm.BinaryGibbsMetropolis: [flag]}
    model = ba.bayes_cpi(population.genotypes, population.phenotypes)
    assert list(steps.assign_step_methods(model)[1]) == [Automatic]


def test_statistics_reach_the_fit():
    with pm.Model() as model:
        pm.Normal("y", observed=[1.0])
    energies = np.arange(12.0).reshape(3, 4)
    fit = fit_without_draws(model, [{}, {"energy": energies}], [0, 2], 3)
    np.testing.assert_array_equal(fit.sample_stats["energy"], energies[[0, 2], :3])
    assert "y" in fit.observed_data


def test_nuts_takes_our_density_and_reads_its_other_inputs_in_the_point():
    with pm.Model() as model:
        x = pm.Normal("x")
    centre = pt.dscalar("centre")
    density = -0.5e4 * (model.rvs_to_values[x] - centre) ** 2
    given = {
        "extras": {centre: np.array(0.0)},
        "start": {"x": np.array(0.0)},
        "sds": np.full(1, 0.01),
    }
    nuts = DensityNUTS([x], model=model, log_density=density, **given)
    nuts = pickle.loads(cloudpickle.dumps(nuts))
    point = {"x": np.array(5.0), "centre": np.array(5.0)}
    for _ in range(20):
        point, _ = nuts.step(point)
    assert 0.0 < abs(point["x"] - 5.0) < 0.1


@pytest.mark.parametrize(
    ("dist", "family", "parameters"),
    [
        (pm.InverseGamma.dist(3, 2), "invgamma", [3, 2]),
        (pm.Gamma.dist(3, 8), "gamma", [3, 1 / 8]),
        (pm.Exponential.dist(4), "exponential", [1 / 4]),
        (pm.Beta.dist(9, 1), "beta", [9, 1]),
        (pm.Uniform.dist(0.25, 0.75), "uniform", [0.25, 0.75]),
        (pm.Normal.dist(1, 3), "normal", [1, 3]),
        (pm.Flat.dist(), "flat", []),
        (pm.Dirichlet.dist([3.0, 1.0]), "dirichlet", [[3, 1]]),
    ],
)
def test_the_families_have_these_names_and_parameters(dist, family, parameters):
    assert distributions.is_distribution(dist)
    assert distributions.family_of(dist) == family
    np.testing.assert_allclose(distributions.constant_parameters(dist), parameters)


def test_lkj_is_known_by_its_name_and_the_inverse_wishart_has_its_transform():
    lkj = pm.LKJCholeskyCov.dist(2, 2.0, pm.Exponential.dist(1), compute_corr=False)
    assert distributions.family_of(lkj) == distributions.LKJ_CHOLESKY
    with pm.Model() as model:
        ba.InverseWishart("covariance", 4, np.eye(2))
    assert list(model.initial_point(0)) == ["covariance_log-cholesky__"]


def test_a_transform_that_pymc_has_changed_is_refused(monkeypatch):
    transforms.check_transforms.__wrapped__()
    monkeypatch.setattr(transforms.LogOddsTransform, "backward", lambda _, x: pt.sigmoid(2 * x))
    with pytest.raises(RuntimeError, match="has changed its LogOddsTransform"):
        transforms.check_transforms.__wrapped__()


def test_the_bounds_of_a_transform_are_read():
    with pm.Model() as model:
        top = pm.Uniform("top", 1, 3)
        inner = pm.Uniform("inner", 0, top)
    assert transforms.conversions(model, top)[1](0.0) == 2.0
    assert transforms.has_fixed_transform(model, top)
    assert not transforms.has_fixed_transform(model, inner)
    assert transforms.natural_name(model.rvs_to_values[top]) == "top"


def test_notes_and_digests_survive_a_copy_and_digests_see_a_change():
    with pm.Model() as model:
        x = pm.Normal("x", pm.Deterministic("mean", 2 * pm.Normal("z")), 1)
        other = pm.Normal("other", model["mean"], 3)
    graphs.set_note(x, "note", 7)
    for copy in (clone_model(model), pickle.loads(cloudpickle.dumps(model))):
        assert graphs.note_on(copy["x"], "note") == 7
        assert graphs.graph_digest(copy["x"], {}) == graphs.graph_digest(x, {})
    assert graphs.graph_digest(other, {}) != graphs.graph_digest(x, {})


def test_the_interpreter_gives_what_pytensor_does(rng):
    x, flags = pt.dmatrix("x", shape=(4, 2)), pt.bvector("flags")
    outputs = [pt.exp(x).sum(axis=0), x * flags[:, None], pt.var(x), x.T @ x, flags.sum() / 3]
    given = rng.normal(size=(4, 2)), np.array([1, 0, 1, 1], np.int8)
    expected = pytensor.function([x, flags], outputs, mode=graphs.INTERPRETED)(*given)
    for found, value in zip(Interpreter([x, flags], outputs)(*given), expected, strict=True):
        np.testing.assert_allclose(found, value, rtol=1e-12, strict=True)
