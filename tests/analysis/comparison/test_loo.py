import dataclasses
import functools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.analysis.predict import Prediction
from bayesalpha.analysis.qtl_curves import _expected_curves
from bayesalpha.analysis.qtl_draws import QTLDraws
from bayesalpha.terms.core.blueprint import Blueprint
from tests.support import checks
from tests.support.mixed_problems import MIXED_PROBLEMS, Trial

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
WIDE, LONG = Trial(14, 20), Trial(40, 3)
NOISE, SLAB = ba.ScaledInvChiSquared(6, 0.4), ba.ScaledInvChiSquared(6, 0.05)
ONE = {"marker_variance": SLAB, "residual_variance": NOISE}
TWO = {
    "marker_covariance": ba.InverseWishart(7, 0.2 * np.eye(2)),
    "residual_covariance": ba.InverseWishart(7, 2 * np.eye(2)),
}


def fit(model, draws=3, thin=2):
    return ba.sample(model, draws, 30, 1, thin=thin, random_seed=0, progressbar=False)


def densities(idata, model, **options):
    return ba.compute_log_likelihood(
        idata, model=model, progressbar=False, **options
    ).log_likelihood["y"]


def pointwise(result):
    return np.asarray(result.elpd_i if hasattr(result, "elpd_i") else result.loo_i)


def assert_conditionals(idata, model, y, mean, covariance):
    """Check each kind of unit against the ratio of two joint densities, in the first draw."""
    y = pd.DataFrame(y)
    records, traits = np.nonzero(y.notna().to_numpy())
    cells, ids = records * y.shape[1] + traits, y.index[records]
    r, v = (y.to_numpy() - mean).ravel()[cells], covariance[np.ix_(cells, cells)]

    def joint(kept):
        return stats.multivariate_normal.logpdf(r[kept], cov=v[np.ix_(kept, kept)])

    thirds = pd.Series([int(k[1:]) % 3 for k in y.index], y.index)
    for options, labels, scored in (
        ({}, records, traits >= 0),
        ({"groups": "id"}, ids, traits >= 0),
        ({"trait": y.columns[-1]}, records, traits == traits.max()),
        ({"groups": thirds, "trait": y.columns[0]}, thirds.to_numpy()[records], traits == 0),
    ):
        expected = [
            joint(traits >= 0) - joint(~(scored & (labels == unit)))
            for unit in np.unique(labels[scored])
        ]
        np.testing.assert_allclose(
            densities(idata, model, **options)[0, 0], expected, rtol=1e-5, atol=1e-6
        )


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        *(
            (name, WIDE)
            for name in ("mixed", "kernels", "mixed traits", "gaussian", "families", "lande each")
        ),
        ("lande", LONG),
        ("unstructured", LONG),
        ("family variances", Trial(14, 20, 3)),
        ("ar1 each", WIDE),
    ],
)
def test_densities_of_normal_models_are_exact(name, trial):
    problem = dataclasses.replace(MIXED_PROBLEMS[name], trial=trial)
    idata = fit(problem.model)
    values = {key: own.values[0, :1] for key, own in idata.posterior.items()}
    (_, x, prior), *effects = problem.effects(values)
    parts = [
        (x[:, 1:], prior[:, problem.traits :, problem.traits :]),
        *(own[1:] for own in effects),
    ]
    v = problem.noise(values) + sum(problem.by_cell(z) @ c @ problem.by_cell(z).T for z, c in parts)
    assert_conditionals(idata, problem.model, problem.y, values["intercept"], v[0])


@pytest.mark.parametrize("trial", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "name",
    [
        "ridge",
        "bayes_b",
        "lasso",
        "complete",
        "multitrait_ridge",
        "multitrait_bayes_b",
        "multitrait_lasso",
    ],
)
def test_densities_of_the_alphabet_are_exact(name, trial):
    y = {"complete": trial.y.fillna(0.3)}.get(name, trial.y if "multi" in name else trial.y["a"])
    options = {"bayes_b": {"pi": 0.4}, "multitrait_bayes_b": {"category_probs": [0.25] * 4}}.get(
        name, {}
    )
    factory, size = getattr(ba, name, ba.multitrait_ridge), y.ndim
    model = factory(trial.genotypes, y, weights=trial.data["w"], **options)
    idata, word = fit(model), ("variance", "covariance")[size - 1]
    draw = {key: own.values[0, 0] for key, own in idata.posterior.items()}
    x = trial.centred(trial.dosages).loc[y.index].to_numpy()
    on = np.reshape(draw.get("included", np.ones((x.shape[1], size))), (-1, size))
    each = draw[f"marker_{word}"].reshape(-1, size, size) * on[:, None] * on[..., None]
    each = each * np.reshape(draw.get("mixing_variances", 1), (-1, 1, 1))
    v = np.kron(np.diag(1 / trial.data["w"]), draw[f"residual_{word}"])
    v += sum(np.kron(np.outer(column, column), own) for column, own in zip(x.T, each, strict=True))
    assert_conditionals(idata, model, y, draw["intercept"], v)


@pytest.mark.parametrize("name", ["bayes_r", "bayes_s", "horseshoe"])
def test_densities_with_classes_an_exponent_or_local_scales_are_exact(name):
    y, prior = WIDE.y["a"], pm.Normal.dist(-1, 1)
    options = {"annotations": np.arange(20) % 2, "heterozygosity_exponent": prior}
    factory = getattr(ba, name, functools.partial(ba.bayes_r, **options))
    model = factory(WIDE.genotypes, y, weights=WIDE.data["w"])
    idata = fit(model)
    draw = {key: own.values[0, 0] for key, own in idata.posterior.items()}
    p = WIDE.dosages.loc[y.dropna().index.unique()].mean().to_numpy() / 2
    each = (p * (1 - p) / stats.gmean(p * (1 - p))) ** draw.get("heterozygosity_exponent", 0)
    each *= np.array([0, 0.01, 0.1, 1])[draw.get("marker_class", 3)] * draw["marker_variance"]
    x = WIDE.centred(WIDE.dosages).loc[y.index].to_numpy() * draw.get("local_scales", 1)
    v = x * each @ x.T + np.diag(draw["residual_variance"] / WIDE.data["w"])
    assert_conditionals(idata, model, y, draw["intercept"], v)


def score(model, idata, unit, refitted):
    """Return the z-score of LOO against the densities that the draws of a refit give the unit."""
    ratios = np.exp(-densities(idata, model, draws=10**6).values[0, :, unit])
    errors = [
        error / mean
        for mean, error in checks.estimates({"loo": ratios, "refit": refitted}).values()
    ]
    found = pointwise(ba.loo(idata, model=model, draws=10**6, progressbar=False))[unit]
    return (found - np.log(refitted.mean())) / np.hypot(*errors)


FAMILIES = {"families": WIDE.families, "family_variance": SLAB, "residual_variance": NOISE}
REFITS = {
    "ridge": ONE,
    "bayes_cpi": ONE,
    "bayes_a": ONE,
    "bayes_b": ONE | {"pi": 0.5},
    "lasso": ONE,
    "gblup": {
        "kernel_variance": NOISE,
        "residual_variance": NOISE,
        "formula": "x + (1|pen)",
        "random_variance": SLAB,
        "fixed_effects": pm.Normal.dist(),
    },
    "multitrait_ridge": TWO,
    "multitrait_bayes_cpi": TWO,
    "multitrait_bayes_b": TWO | {"category_probs": [0.25] * 4},
    "multitrait_lasso": TWO,
    "hierarchical": FAMILIES
    | {
        "marker_variance": SLAB,
        "deviation_variance": SLAB,
        "chromosome_covariance": 0.01,
        "correlation": "ar1",
    },
    "lande_thompson": FAMILIES | {"between_variance": SLAB, "within_variance": SLAB},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[] if k == "bayes_cpi" else pytest.mark.long) for k in REFITS]
)
def test_loo_matches_refitting(name):
    """A flat intercept absorbs a refit's new centring. Where it would not, a repeat is left out."""
    y = WIDE.y if "multi" in name else WIDE.y["a"]

    def build(y):
        return getattr(ba, name)(
            WIDE.genotypes, y, intercept=pm.Flat.dist(), data=WIDE.data, **REFITS[name]
        )

    idata, scores = fit(model := build(y), 2000), {}
    for k in (14, 15) if name in ("hierarchical", "lande_thompson", "gblup") else (0, 1, 15):
        refit = fit(build(y.mul(np.where(np.arange(len(y)) == k, np.nan, 1), axis=0)), 4000)
        prediction = Prediction(refit, WIDE.genotypes, WIDE.data.iloc[[k]])
        errors, seen = (
            np.ravel(y.iloc[k]) - next(prediction.values()).draws[0],
            pd.notna(np.ravel(y.iloc[k])),
        )
        noise = prediction.draws["residual_covariance" if y.ndim == 2 else "residual_variance"]
        noise = noise.reshape(-1, y.ndim, y.ndim)[:, seen][:, :, seen]
        refitted = [
            stats.multivariate_normal.pdf(e, cov=v)
            for e, v in zip(errors[:, seen], noise, strict=True)
        ]
        scores[k] = score(model, idata, k, np.array(refitted))
    checks.assert_small(scores)


@pytest.mark.slow
@pytest.mark.parametrize("genotypes", [pytest.param("expected", marks=pytest.mark.long), "sampled"])
def test_loo_of_curves_matches_refitting(genotypes):
    data = ba.simulate.cross(50, additive={(1, 35): [0.8, 0.4, 0]}, random_seed=2)
    y = data.phenotypes.iloc[:, :4].copy()
    y.iloc[1, 2] = np.nan
    times, priors = (
        np.arange(4.0),
        {
            "intercept": pm.Normal.dist(0, 20),
            "individual_covariance": ba.InverseWishart(6, 3 * np.eye(2)),
        },
    )
    options = {
        "order": 1,
        "max_qtl": 2,
        "expected_qtl": 1,
        "expected_epistasis": 0.3,
        "residual_variance": NOISE,
        **priors,
    }

    def build(y):
        return ba.dynamic_qtl(data.cross, y, times=times, qtl_genotypes=genotypes, **options)

    idata, scores, rng = fit(model := build(y), 2000, 10), {}, np.random.default_rng(0)
    for k in (0, 1):
        draws, own = QTLDraws(fit(build(y.drop(y.index[k])), 4000, 10)), y.iloc[k].to_numpy()
        basis, curves = (
            draws.basis.at(times)[0][pd.notna(own)],
            _expected_curves(draws, data.cross)[:, k],
        )
        if genotypes == "sampled":
            genome = Blueprint.of(model.basic_RVs).likelihood.layout.genome
            chosen = (
                rng.random((*draws.loci.shape, 1))
                > genome.probabilities[draws.loci, k].cumsum(axis=2)
            ).sum(axis=2)
            z, (s, _, t, _) = (
                np.pad(genome.contrasts[0, k, chosen, 0], ((0, 0), (0, 1)), constant_values=1),
                draws.slots.members.T,
            )
            curves = draws.posterior["intercept"].values[0] + np.einsum(
                "de,dea->da", z[:, s] * z[:, t], draws.effects
            )
        v = basis @ draws.posterior["individual_covariance"].values[0] @ basis.T
        v += draws.posterior["residual_variance"].values[0, :, None, None] * np.eye(len(basis))
        refitted = [
            stats.multivariate_normal.pdf(own[pd.notna(own)], basis @ c, c2)
            for c, c2 in zip(curves, v, strict=True)
        ]
        scores[k] = score(model, idata, k, np.array(refitted))
    checks.assert_small(scores)
    alone = densities(idata, model, draws=5)
    if genotypes == "expected":
        np.testing.assert_allclose(
            densities(idata, model, draws=5, groups=y.index.to_series()).sel(
                group=alone["individual"]
            ),
            alone,
        )


def compare(n_qtl, seed=0):
    data = ba.simulate.population(300, 600, n_qtl, heritability=0.6, random_seed=seed)
    models = {
        name: getattr(ba, name)(data.genotypes, data.phenotypes) for name in ("ridge", "bayes_cpi")
    }
    fits = {
        k: ba.sample(m, 400, 100, 2, thin=5, cores=1, random_seed=0, progressbar=False)
        for k, m in models.items()
    }
    table = az.compare({k: ba.loo(fits[k], model=models[k], progressbar=False) for k in fits})
    print(n_qtl, table.to_string())
    return table, models, fits


def test_compare_prefers_bayes_cpi_for_a_sparse_trait():
    table, models, fits = compare(4)
    assert table.index[0] == "bayes_cpi"
    assert abs(table["elpd_diff"].iloc[1]) > 2 * table["dse"].iloc[1]
    for name, idata in fits.items():
        with models[name]:
            ba.compute_log_likelihood(idata, draws=400, progressbar=False)
    assert az.compare(fits).index[0] == "bayes_cpi"


def test_compare_does_not_separate_them_for_a_polygenic_trait():
    table = compare(600)[0]
    assert abs(table["elpd_diff"].iloc[1]) < max(4, 2 * table["dse"].iloc[1])  # The usual rule.


def test_pareto_k_is_small_when_markers_outnumber_records():
    data = ba.simulate.population(250, 2000, 2000, heritability=0.8, n_founders=None, random_seed=0)
    model = ba.ridge(data.genotypes, data.phenotypes)
    k = ba.loo(
        ba.sample(model, cores=1, random_seed=0, progressbar=False), model=model, progressbar=False
    ).pareto_k
    print("largest k", float(k.max()))
    assert (k > 0.7).mean() <= 0.01


def test_known_parameters_give_exact_densities():
    model = ba.ridge(
        WIDE.genotypes, WIDE.y["a"], marker_variance=0.1, residual_variance=0.5, intercept=0
    )
    idata = fit(model, 200)
    np.testing.assert_allclose(
        pointwise(ba.loo(idata, model=model, progressbar=False)),
        densities(idata, model)[0, 0],
        rtol=1e-6,
    )


def test_refusals(monkeypatch):
    idata = fit(model := ba.multitrait_ridge(WIDE.genotypes, WIDE.y))
    for other in (
        ba.multitrait_ridge(WIDE.genotypes, WIDE.y + 1),
        ba.multitrait_lasso(WIDE.genotypes, WIDE.y),
    ):
        with pytest.raises(ValueError, match="not a whole fit of this model"):
            ba.loo(idata, model=other)
    with pytest.raises(ValueError, match="trait must be one of 'a', 'b'"):
        ba.loo(idata, model=model, trait="c")
    with pytest.raises(ValueError, match="groups is missing for these IDs: 'i0'"):
        ba.loo(idata, model=model, groups=WIDE.families[1:])
    monkeypatch.setattr("bayesalpha.analysis.comparison.loo.MAX_MATRIX_CELLS", 100)
    with pytest.raises(ValueError, match=r"too large.*Use cross_validate"):
        ba.loo(idata, model=model)
