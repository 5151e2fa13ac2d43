"""Formulas, weights and further terms, as users give them."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesalpha as ba
from tests.sampling.test_sample import START_METHODS, assert_same, quick
from tests.support.mixed_problems import Trial

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
DATA = ba.simulate.population(60, 40, n_qtl=5, n_chromosomes=2, random_seed=0)
G, Y, RNG = DATA.genotypes, DATA.phenotypes, np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "sex": RNG.choice(["M", "F"], 60),
        "age": RNG.normal(50, 4, 60),
        "cage": np.arange(60) // 4,
        "w": RNG.uniform(1, 2, 60),
        "fam": np.arange(60) % 3,
    },
    Y.index,
)
TRAITS = pd.DataFrame({"a": Y, "b": (Y + RNG.normal(size=60)).iloc[5:]})
KERNEL = pd.DataFrame(np.corrcoef(G.to_pandas()) ** 2, G.ids, G.ids)
PEDIGREE = pd.DataFrame({"sire": "s" + FRAME["fam"].astype(str), "dam": FRAME["cage"]})


def everything():
    terms = [
        ba.terms.Kernel(KERNEL, name="pairs"),
        ba.terms.Pedigree(PEDIGREE),
        ba.terms.BayesCpi(G.to_pandas().iloc[:, :9]),
    ]
    return {
        "formula": "sex + age + (1|cage)",
        "data": FRAME,
        "weights": "w",
        "dominance": True,
        "terms": terms,
    }


@pytest.mark.parametrize(
    "name",
    [
        *(
            "ridge",
            "bayes_a",
            "bayes_b",
            "bayes_c",
            "bayes_cpi",
            "lasso",
            "gblup",
            "hierarchical",
            "lande_thompson",
        ),
        *(f"multitrait_{name}" for name in ("ridge", "bayes_cpi", "bayes_b", "lasso")),
    ],
)
def test_every_factory_takes_every_term(name):
    y, word = (TRAITS, "covariance") if name.startswith("multi") else (Y, "variance")
    model = getattr(ba, name)(
        G,
        y,
        **everything(),
        **({"families": "fam"} if name[:2] in ("hi", "la") and name != "lasso" else {}),
    )
    assert "NUTS" not in repr(ba.steps(model))
    idata = ba.sample(model, 5, 2, 1, thin=1, random_seed=0, progressbar=False)
    last = idata.posterior.isel(chain=[0], draw=[-1])
    assert {
        "dominance_effects",
        "pairs_effects",
        "pedigree_effects",
        "cage_effects",
    } <= last.keys()
    idata.posterior = last
    genetic = ba.predict(idata, G)["mean"].to_numpy().reshape(60, -1).var(axis=0)
    other = sum(
        np.diag(np.atleast_2d(last[f"{stem}_{word}"][0, 0])) for stem in ("cage", "residual")
    )
    np.testing.assert_allclose(
        np.ravel(last["heritability"]), genetic / (genetic + other), rtol=1e-5
    )


def test_a_seed_gives_the_same_draws_on_any_cores_and_in_any_units():
    def model(factor):
        return ba.hierarchical(
            G,
            Y * factor,
            families="fam",
            correlation="ar1",
            **everything() | {"dominance": False, "terms": everything()["terms"][:2]},
        )

    alone = quick(model(1))
    assert_same(alone, quick(model(1), cores=2, mp_ctx=START_METHODS[-1]))
    np.testing.assert_allclose(
        quick(model(2.0**-20)).posterior["heritability"], alone.posterior["heritability"], rtol=1e-4
    )


def test_predictive_sampling_and_the_log_likelihood():
    model = ba.hierarchical(
        G,
        Y,
        correlation="toeplitz",
        formula="age",
        data=FRAME,
        weights="w",
        terms=[ba.terms.Pedigree(PEDIGREE)],
    )
    with model:
        idata = pm.sample(
            10, tune=10, chains=1, progressbar=False, compute_convergence_checks=False
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        assert pm.sample_prior_predictive(3).prior_predictive["y"].shape == (1, 3, 60)
    idata.posterior = idata.posterior.isel(draw=[0])
    residuals = Y - ba.predict(idata, G, data=FRAME)["mean"]
    variances = idata.posterior["residual_variance"].item() / FRAME["w"]
    expected = -0.5 * (np.log(2 * np.pi * variances) + residuals**2 / variances)
    np.testing.assert_allclose(idata.log_likelihood["y"][0, 0], expected)


def solved(y=Y, **options):
    return ba.blup(ba.ridge(G, y, marker_variance=0.02, residual_variance=0.5, **options))


def test_covariates_and_weights_are_joined_by_id():
    formula, y = "sex * age + C(fam)", Y.mask(Y.index == "id07")
    expected = solved(y, formula=formula, data=FRAME, weights=FRAME["w"].to_numpy()).fixed_effects
    assert list(expected.index) == [
        "intercept",
        "sex[M]",
        "age",
        "sex[M]:age",
        "C(fam)[1]",
        "C(fam)[2]",
    ]
    other = FRAME.iloc[::-1].copy()
    other.loc["id07"] = ["unseen", np.nan, 0, -1, 9]  # It has no record, so none of this matters.
    np.testing.assert_allclose(
        solved(y, formula=formula, data=other, weights="w").fixed_effects, expected
    )


def test_a_weight_of_two_is_a_record_given_twice():
    twice = solved(pd.concat([Y, Y.iloc[:20]])).marker_effects
    np.testing.assert_allclose(solved(weights=1 + (np.arange(60) < 20)).marker_effects, twice)


def test_transformations_keep_their_training_state():
    found = solved(formula="scale(age) + bs(w, df=4) + np.log(age) + T(sex, 'M')", data=FRAME)
    np.testing.assert_allclose(
        found.predict(G, data=FRAME.iloc[:1]), found.predict(G, data=FRAME).iloc[:1]
    )
    with pytest.raises(ValueError, match=r"no fixed effect.*\(X\)"):
        found.predict(G, data=FRAME.assign(sex="X"))


def test_aliased_effects_are_dropped_with_a_warning():
    data = FRAME.assign(months=12 * FRAME["age"] + 2000, same=3.0, male=FRAME["sex"] == "M")
    with pytest.warns(UserWarning, match="aliased.*'months', 'same', 'male'"):
        found = solved(formula="sex + age + months + same + male", data=data)
    np.testing.assert_allclose(
        found.fixed_effects, solved(formula="sex + age", data=data).fixed_effects
    )


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({"formula": "(1|id)"}, True),
        ({"terms": [ba.terms.Kernel(np.eye(60) + 1)]}, True),
        ({"terms": [ba.terms.Pedigree(PEDIGREE.assign(sire=0, dam=0))]}, True),
        ({"formula": "(1|id)", "random_variance": 0.1}, False),
        ({"formula": "(1|id)", "y": pd.concat([Y, Y[:20] + 1])}, False),
        ({"terms": [ba.terms.Pedigree(PEDIGREE), ba.terms.Kernel(KERNEL)]}, False),
    ],
)
def test_a_background_that_cannot_be_told_from_the_residual(options, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ba.ridge(G, **{"y": Y} | options)
    assert any("cannot be told from" in str(w.message) for w in caught) == warns


def changed(table, row, column, value):
    table = table.astype({column: object}) if isinstance(value, str) else table.copy()
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"weights": "w", "data": changed(FRAME, "id03", "w", 0)},
            "positive and finite, but ID 'id03' has 0",
        ),
        ({"weights": FRAME["w"][1:]}, "ID 'id01' has nan"),
        ({"weights": np.ones(59)}, "weights has 59 rows and y has 60"),
        ({"weights": "v", "data": FRAME}, "'v' is not a column"),
        (
            {"formula": "age", "data": changed(FRAME, "id04", "age", np.nan)},
            "'age' is missing for these IDs: 'id04'",
        ),
        ({"formula": "(1|sex)", "data": FRAME[1:]}, "'sex' is missing for these IDs: 'id01'"),
        ({"formula": "height", "data": FRAME}, "column named 'height'"),
        ({"formula": "age", "data": FRAME.reset_index()}, "by row numbers"),
        ({"formula": "age", "data": pd.concat([FRAME, FRAME[:1]])}, "several rows for 'id01'"),
        ({"formula": "log(fam)", "data": FRAME}, r"log\(fam\) is not finite for ID 'id01'"),
        ({"formula": "y ~ age", "data": FRAME}, "no left side"),
        ({"formula": "0 + sex", "data": FRAME}, "keep the intercept"),
        ({"formula": "age + `w", "data": FRAME}, "cannot read"),
        ({"formula": "np.load('x')", "data": FRAME}, "'np.load' is not among its functions"),
        ({"formula": "own", "data": FRAME.assign(own=Y)}, "fit 'y' exactly"),
        ({"formula": "(1|one)", "data": FRAME.assign(one=1)}, "'one' needs two levels"),
        (
            {"formula": "(1|residual)", "data": FRAME.assign(residual=FRAME["cage"])},
            "'residual' is taken",
        ),
        (
            {"formula": "(1|cage)", "data": FRAME, "random_variance": {"pen": 1}},
            "no random effect 'pen'",
        ),
        (
            {"formula": "(1|cage)", "data": FRAME, "random_variance": -1},
            "cage_variance must be positive",
        ),
        ({"terms": [ba.terms.Pedigree(PEDIGREE.add_prefix("x", axis=0))]}, "no IDs in common"),
        ({"genotypes": G.to_pandas().clip(0, 1), "dominance": True}, "dosages are 0, 1"),
    ],
)
def test_bad_input_names_the_culprit(options, message):
    with pytest.raises(ValueError, match=message):
        ba.ridge(**{"genotypes": G, "y": Y} | options)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (changed(KERNEL, "id05", "id05", -1.0), "not positive semi-definite.*mostly on 'id05'"),
        (changed(KERNEL, "id05", "id02", 0.9), "not symmetric at 'id02' and 'id05'"),
        (changed(KERNEL, "id05", "id02", np.nan), "not a finite number at 'id05' and 'id02'"),
        (KERNEL.rename(columns={"id09": "other"}), "no column for 'id09'"),
    ],
)
def test_bad_kernels_name_the_culprit(matrix, message):
    with pytest.raises(ValueError, match=message):
        ba.terms.Kernel(matrix)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"genotypes": G.to_pandas(), "correlation": "ar1"}, "'ar1' needs a map"),
        (
            {"genotypes": ba.Genotypes(G, G.map[1:]), "correlation": "gaussian"},
            "does not place these markers: 'm01'",
        ),
        ({"correlation": "ar2"}, "correlation must be one of"),
        ({"correlation": "ar1", "rho": 1.0}, "rho must be between -1 and 1"),
        ({"correlation": "ar1", "rho": pm.Normal.dist()}, "its prior allows other values"),
        ({"correlation": "toeplitz", "rho": [0.9, 0.1]}, "not positive definite.*lags 1 to 2"),
        ({"correlation": "toeplitz", "lags": 21}, "from 1 to 20"),
        ({"rho": 0.5}, "rho does not apply"),
        ({"family_variance": 0.5}, "only with families"),
        ({"families": FRAME["fam"][1:]}, "families is missing for these IDs: 'id01'"),
        (
            {"y": pd.concat([Y, Y[:1]]), "families": [*FRAME["fam"], 2]},
            "more than one family: 'id01'",
        ),
        ({"families": np.ones(60)}, "needs two levels"),
    ],
)
def test_bad_hierarchies_name_the_culprit(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ba.hierarchical(**{"genotypes": G, "y": Y} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho_per_chromosome": True}, "needs correlation='ar1' or 'gaussian'"),
        ({"correlation": "ar1", "rho_per_chromosome": True, "rho": [0.5, 1.5]}, "between -1 and 1"),
        ({"structure": "unstructured", "families": None}, "structure applies only with families="),
        ({"structure": "free"}, "structure must be one of"),
        ({"structure": "family_variances", "correlation": "ar1"}, "correlation applies only to"),
        ({"structure": "unstructured", "deviation_variance": 1}, "deviation_variance applies only"),
        ({"deviation_covariance": np.eye(5)}, "deviation_covariance applies only"),
        (
            {"structure": "unstructured", "deviation_covariance": np.ones((5, 5))},
            "not positive def",
        ),
    ],
)
def test_bad_structures_of_hierarchical(options, message):
    trial = Trial()
    with pytest.raises((TypeError, ValueError), match=message):
        ba.hierarchical(trial.genotypes, trial.y["a"], **{"families": trial.families} | options)


def test_an_unstructured_covariance_of_many_markers_is_refused(rng):
    dosages, y = rng.integers(3, size=(30, 301)), rng.normal(size=30)
    with pytest.raises(ValueError, match="at most 300 markers, and there are 301"):
        ba.hierarchical(dosages, y, families=np.arange(30) % 3, structure="unstructured")
