import functools
import os
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesalpha as ba
from bayesalpha.sampling import executors
from tests.support.runs import cluster
from tests.terms.test_mixed_terms import FRAME, KERNEL, PEDIGREE, TRAITS, G, Y

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
QUICK = {"draws": 8, "tune": 2, "chains": 1, "random_seed": 0, "progressbar": False, "cores": 1}
MARKER, NOISE = np.array([[0.02, 0.01], [0.01, 0.03]]), np.array([[0.5, 0.4], [0.4, 1.2]])


def run(factory=ba.ridge, genotypes=G, y=Y, **options):
    return ba.cross_validate(factory, genotypes, y, **QUICK | options)


@pytest.mark.parametrize("hide", ["all", "b"])
def test_scores_are_those_of_the_exact_prediction(hide):
    """With every variance known, hidden and fitted cells are jointly normal."""
    known = {"marker_covariance": MARKER, "residual_covariance": NOISE, "intercept": pm.Flat.dist()}
    y, folds = TRAITS.fillna(0.5), FRAME["fam"]
    options = {
        "folds": folds,
        "hide": hide,
        "weights": FRAME["w"],
        "draws": 2000,
        "return_predictions": True,
    }
    table, found = run(ba.multitrait_ridge, y=y, **options, **known)
    hidden = np.outer(folds == 1, [hide == "all", True]).ravel()
    x = G.to_pandas().astype(float)
    x = (x - x[(folds != 1) | (hide == "b")].mean()).to_numpy()
    genetic, intercept = np.kron(x @ x.T, MARKER), np.kron(np.ones((60, 60)), 1e5 * np.eye(2))
    v = genetic + intercept + np.kron(np.diag(1 / FRAME["w"]), NOISE)
    gain = np.linalg.inv(v[np.ix_(~hidden, ~hidden)])
    mean, values, mu = (
        c[np.ix_(hidden, ~hidden)] @ gain @ np.ravel(y)[~hidden] for c in (v, genetic, intercept)
    )
    sd = np.sqrt(
        np.diag(
            v[np.ix_(hidden, hidden)]
            - v[np.ix_(hidden, ~hidden)] @ gain @ v[np.ix_(~hidden, hidden)]
        )
    )
    own = found[found["fold"] == 1].sort_values(["id", "trait"])
    error = 4.5 * 0.6 / np.sqrt(500)  # For a posterior sd of 0.6 and 500 effective draws.
    np.testing.assert_allclose(own["predicted"], values, atol=error)
    np.testing.assert_allclose(own["observed"], np.ravel(y)[hidden] - mu, atol=error / 4)
    np.testing.assert_allclose(
        own["elpd"], stats.norm.logpdf(np.ravel(y)[hidden], mean, sd), atol=error, rtol=0.05
    )

    own, row = own[own["trait"] == "b"], table.set_index(["fold", "trait"]).loc[1, "b"]
    line = stats.linregress(own["predicted"], own["observed"])
    expected = [
        20,
        40,
        line.rvalue,
        ((own["observed"] - own["predicted"]) ** 2).mean(),
        line.slope,
        own["elpd"].sum(),
    ]
    np.testing.assert_allclose(
        row[["n", "n_train", "correlation", "mse", "slope", "elpd"]].astype(float), expected
    )


def test_nothing_of_a_fold_reaches_its_fit():
    """Change all of one hidden individual: the others of its fold are predicted as before."""
    options = {
        "folds": "fam",
        "data": FRAME,
        "formula": "scale(age) + (1|cage)",
        "standardize": True,
        "return_predictions": True,
    }
    table = G.to_pandas()
    table.iloc[[4, 3], 2] = np.nan
    other = table.copy()
    other.iloc[0] = 2 - other.iloc[0]
    before = run(genotypes=table, **options)[1]
    after = run(
        genotypes=other,
        y=Y + 50 * (Y.index == "id01"),
        **options | {"data": FRAME.assign(age=FRAME["age"] + 9 * (Y.index == "id01"))},
    )[1]
    same = (before["fold"] == 0) & (before["id"] != "id01")
    pd.testing.assert_frame_equal(before[same], after[same])
    assert not np.allclose(before["predicted"][~same], after["predicted"][~same])


def test_kinds_of_folds():
    y = pd.concat([Y, Y[:20] + 0.1])
    found = run(y=y, folds=3, repeats=2, return_predictions=True)[1]
    assert (found.groupby(["repeat", "id"])["fold"].nunique() == 1).all()
    assert found.groupby(["repeat", "fold"]).size().between(25, 28).all()
    assert (found.groupby("id")["fold"].nunique() > 1).any()
    found = run(folds=3, groups=FRAME["cage"], return_predictions=True)[1]
    assert (found.groupby(FRAME["cage"][found["id"]].to_numpy())["fold"].nunique() == 1).all()
    table = run(test_size=0.25, repeats=2)
    assert table[["repeat", "n", "n_train"]].to_numpy().tolist() == [[1, 15, 45], [2, 15, 45]]


def test_methods_share_folds_and_get_paired_differences():
    methods = [ba.ridge, functools.partial(ba.multitrait_ridge, heritability=0.3)]
    table, found = run(methods, y=TRAITS, folds=3, hide="each", return_predictions=True)
    assert len(table) == 2 * 3 * 2
    assert (found.groupby(["id", "trait"])["fold"].agg(["size", "nunique"]) == [2, 1]).all(
        axis=None
    )
    wide = table[table["trait"] == "a"].pivot(index="fold", columns="method", values="mse")
    gaps = wide["multitrait_ridge"] - wide["ridge"]
    expected = [
        wide["multitrait_ridge"].mean(),
        gaps.mean(),
        gaps.std() / 3**0.5,
        gaps.std() * (1 / 3 + 1 / 2) ** 0.5,
    ]
    np.testing.assert_allclose(
        ba.paired_differences(table).loc["a", "mse", "multitrait_ridge"], expected
    )
    with pytest.raises(ValueError, match="do not have the same folds"):
        ba.paired_differences(table[1:])


def test_arrays_and_further_terms():
    pd.testing.assert_frame_equal(
        run(genotypes=G.to_pandas().to_numpy(), y=Y.to_numpy(), folds=2).drop(columns="trait"),
        run(folds=2).drop(columns="trait"),
    )
    terms = [ba.terms.Pedigree(PEDIGREE), ba.terms.Ridge(G.to_pandas().iloc[::-1, :5])]
    methods = {
        "kernel": lambda g, y: ba.gblup(KERNEL, y),
        "families": lambda g, y: ba.lande_thompson(
            g, y, families=FRAME["fam"], terms=terms, dominance=True
        ),
    }
    assert np.isfinite(run(methods, folds=3, groups=FRAME["fam"])[["correlation", "elpd"]]).all(
        axis=None
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 61}, "only 60 individuals"),
        ({"folds": 1}, "at least 2"),
        ({"test_size": 1.5}, "must be a share"),
        ({"folds": FRAME["fam"][1:]}, "folds is missing for these IDs: 'id01'"),
        ({"y": pd.concat([Y, Y[:1]]), "folds": np.arange(61) % 7}, "splits those of 'id01'"),
        ({"y": TRAITS, "hide": "c"}, "one of 'a', 'b'"),
        ({"folds": "fam", "data": FRAME, "formula": "C(fam)"}, "ridge, fold 0: .*no fixed effect"),
        ({"factory": ba.ridge(G, Y)}, "not a model"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)


METHODS = {"ridge": ba.ridge, "Cpi": lambda *data: ba.bayes_cpi(*data, pi=0.5)}


@functools.cache
def alone():
    return run(METHODS, folds=3)


def test_results_do_not_depend_on_the_executor():
    pd.testing.assert_frame_equal(run(METHODS, folds=3, cores=2), alone(), check_exact=True)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(
            run(METHODS, folds=3, executor=threads), alone(), check_exact=True
        )


def test_tasks_do_not_carry_the_genotypes_unless_a_worker_cannot_see_the_file(monkeypatch):
    sizes = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            sizes.append(len(cloudpickle.dumps(arguments)))
            return super().submit(*arguments)

    shared = np.ones(10**5)
    with Counting(1) as pool:
        assert dict(executors.run_all(np.dot, shared, [1.0] * 3, pool, 1)).keys() == {0, 1, 2}
        assert max(sizes) < 1000
        monkeypatch.setattr(
            executors, "_read", functools.cache(lambda path: path.with_name("absent").read_bytes())
        )
        assert [own.sum() for _, own in executors.run_all(np.dot, shared, [2.0], pool, 1)] == [2e5]


@pytest.mark.slow
def test_dask_survives_a_worker_that_dies(tmp_path):
    parent, flag = os.getpid(), tmp_path / "died"

    def dying(*data):
        if os.getpid() != parent and not flag.exists():
            flag.touch()
            os._exit(1)
        return ba.bayes_cpi(*data, pi=0.5)

    with cluster(tmp_path) as client:
        found = run({"ridge": ba.ridge, "Cpi": dying}, folds=3, executor=client)
    assert flag.exists()
    pd.testing.assert_frame_equal(found, alone(), check_exact=True)


def test_records_whose_fixed_effects_cannot_be_estimated_are_skipped_for_every_method(caplog):
    data = FRAME.assign(herd=["lone", *np.tile(["a", "b"], 30)[1:]], treated=np.arange(60) == 1)
    data["dose"] = 2.5 * (np.arange(60) == 2)
    with_herds = functools.partial(ba.ridge, formula="herd + treated + dose", data=data)
    methods = {"plain": ba.ridge, "herds": with_herds}
    table, found = run(methods, folds=FRAME["fam"], return_predictions=True)
    totals = table.groupby("method")[["n", "n_skipped"]].sum()
    assert totals.to_numpy().tolist() == [[57, 3], [57, 3]]
    assert set(Y.index) - set(found["id"]) == set(Y.index[:3])
    assert np.isfinite(ba.paired_differences(table)).all(axis=None)
    assert "Did not score 3 records" in caplog.text


def test_a_level_that_only_another_trait_has_is_skipped():
    data = FRAME.assign(herd=["lone", *np.tile(["a", "b"], 30)[1:]])
    options = {"formula": "herd", "data": data, "hide": "each", "folds": 2}
    table = run(ba.multitrait_ridge, y=TRAITS.fillna(0.5), **options)
    assert table.groupby("trait")["n_skipped"].sum().tolist() == [1, 1]


def test_a_check_with_many_records_counts_once_in_the_scores_by_id(rng):
    y = pd.concat([Y, pd.Series(rng.normal(3.0, 1.0, 300), [Y.index[0]] * 300)])
    table, found = run(y=y, folds=FRAME["fam"], return_predictions=True)
    fold = FRAME["fam"].iloc[0]
    row = table.set_index("fold").loc[fold]
    means = found[found["fold"] == fold].groupby("id")[["predicted", "observed"]].mean()
    line = stats.linregress(means["predicted"], means["observed"])
    expected = [320, 20, line.rvalue, line.slope, means.diff(axis=1)["observed"].pow(2).mean()]
    columns = ["n", "n_ids", "correlation_by_id", "slope_by_id", "mse_by_id"]
    np.testing.assert_allclose(row[columns].astype(float), expected)
    assert "correlation_by_id" in ba.paired_differences(table).index.unique("metric")
