import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayesalpha as ba

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
matplotlib.use("Agg")


def fit(model):
    return ba.sample(model, 40, 40, 1, random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def idata(population):
    return fit(ba.bayes_cpi(population.genotypes, population.phenotypes))


def mean_difference(squares):
    """Gini's own definition, for draws by contributions."""
    return np.abs(squares[:, None] - squares[..., None]).mean(axis=(1, 2)) / (
        2 * squares.mean(axis=1)
    )


def test_over_distinct_genotypes_and_over_markers(idata, population):
    table, effects = (
        population.genotypes.to_pandas().astype(float),
        idata.posterior["marker_effects"].values[0],
    )
    cloned = pd.concat([table, table.iloc[:9].add_prefix("clone", axis=0)])
    for arguments, squares in (
        ([cloned], (effects @ (table - table.mean()).to_numpy().T) ** 2),
        ([], effects**2 * table.var(ddof=0).to_numpy()),
    ):
        expected = mean_difference(squares)
        np.testing.assert_allclose(
            ba.gini(idata, *arguments, prob=0.8),
            [expected.mean(), expected.std(), *np.quantile(expected, [0.1, 0.9])],
        )
        curve, ordered = ba.lorenz(idata, *arguments), np.sort(squares)
        np.testing.assert_allclose(curve.index, np.linspace(0, 1, squares.shape[1] + 1))
        shares = ordered.cumsum(axis=1) / ordered.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(curve["mean"], [0, *shares.mean(axis=0)])
        np.testing.assert_allclose(curve["upper"].iloc[1:], np.quantile(shares, 0.975, axis=0))


def test_weights_by_frequency_count_every_individual(idata, population):
    table = population.genotypes.to_pandas().astype(float)
    cloned = pd.concat([table, *(table.iloc[:9].add_prefix(k, axis=0) for k in "ab")])
    effects = idata.posterior["marker_effects"].values[0]
    squares = (effects @ (table - table.mean()).to_numpy().T) ** 2
    shares = np.where(np.arange(60) < 9, 3, 1) / 78
    gaps = np.abs(squares[:, None] - squares[..., None]) @ shares @ shares
    found = ba.gini(idata, cloned, weighted=True)["mean"]
    assert found == pytest.approx(np.mean(gaps / (2 * squares @ shares)))
    assert found != pytest.approx(ba.gini(idata, cloned)["mean"], abs=1e-4)
    with pytest.raises(TypeError, match="pass the genotypes"):
        ba.gini(idata, weighted=True)


def test_from_blup(population, traits):
    table = population.genotypes.to_pandas().astype(float)
    cloned = pd.concat([table, table.iloc[:9].add_prefix("clone", axis=0)])
    solution = ba.blup(ba.multitrait_ridge(population.genotypes, traits))
    effects = solution.marker_effects["effect"].unstack().loc[table.columns].T.to_numpy()
    for options, squares in (
        ({"genotypes": cloned}, (effects @ (table - table.mean()).to_numpy().T) ** 2),
        (
            {"genotypes": cloned, "weighted": True},
            (effects @ (cloned - table.mean()).to_numpy().T) ** 2,
        ),
        ({}, effects**2 * table.var(ddof=0).to_numpy()),
    ):
        found = ba.gini(solution, **options)
        assert list(found) == ["mean"]
        np.testing.assert_allclose(found["mean"], mean_difference(squares))
    ax = ba.plots.lorenz(ba.blup(ba.ridge(table, population.phenotypes)), table, weighted=True)
    assert (ax.get_xlabel(), ax.lines[-1].get_label()) == (
        "cumulative share of individuals",
        "BLUP",
    )


@pytest.mark.parametrize(
    ("pattern", "expected"), [(np.ones(40), 0), (np.zeros(40), 0), (np.eye(40)[3], 39 / 40)]
)
def test_equal_contributions_give_zero(idata, pattern, expected):
    changed = idata.copy()
    effects = idata.posterior["marker_effects"]
    changed.posterior["marker_effects"] = (
        0 * effects + pattern / idata.constant_data["dosage_sd"].values
    )
    assert ba.gini(changed)["mean"] == pytest.approx(expected, abs=1e-12)


def test_several_traits_and_the_plot(idata, population, traits):
    several = fit(ba.multitrait_ridge(population.genotypes, traits.rename(columns={"a": "$a$"})))
    assert list(ba.gini(several, population.genotypes).index) == ["$a$", "b"]
    ax = ba.plots.lorenz(several, ax=ba.plots.lorenz(idata, label="_Cpi"))
    assert [text.get_text() for text in ax.get_legend().get_texts()][1:] == ["_Cpi", r"\$a\$", "b"]
    np.testing.assert_allclose(
        ax.lines[-1].get_ydata(), ba.lorenz(several)["mean"].xs("b", level="trait")
    )


def test_a_dynamic_fit_with_one_qtl_is_as_unequal_as_its_loci_allow():
    data = ba.simulate.cross(60, additive={(1, 35): [3, 1, 0]}, random_seed=1)
    idata = fit(
        ba.dynamic_qtl(
            data.cross, data.phenotypes, order=2, max_qtl=1, expected_qtl=0.5, expected_epistasis=0
        )
    )
    assert ba.gini(idata)["mean"] == pytest.approx(1 - 1 / len(data.cross.grid))
    assert (
        ba.gini(idata, data.cross)["mean"] < 0.4
    )  # Its two genotypes are about equally far from the mean.
