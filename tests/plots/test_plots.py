import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bayesalpha as ba
from tests.terms.test_mixed_terms import TRAITS, G, Y

pytestmark = pytest.mark.filterwarnings("ignore::bayesalpha.ConvergenceWarning")
matplotlib.use("Agg")
ODD = r"$\nonsense$"  # Matplotlib would fail to typeset it.
NAMED = ba.Genotypes(
    G.to_pandas().add_prefix(ODD), G.map.add_prefix(ODD, axis=0).replace({"chromosome": {"1": ODD}})
)
BOTH = TRAITS.rename(columns={"a": ODD})


@pytest.fixture(scope="module")
def idata():
    return ba.sample(
        ba.multitrait_bayes_cpi(NAMED, BOTH), 40, 20, 1, random_seed=0, progressbar=False
    )


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close(figure)


def points(ax):
    return np.asarray(ax.collections[-1].get_offsets()).T


def test_manhattan(idata, ax):
    table = ba.marker_table(idata).xs(ODD, level="trait")
    assert ba.plots.manhattan(idata, NAMED, trait=ODD, ax=ax) is ax
    np.testing.assert_allclose(points(ax)[1], table["effect"].abs())
    assert (np.diff(points(ax)[0]) > 0).all()
    windows = ba.windows(idata, NAMED, 25)
    ba.plots.manhattan(windows, column="prob_any_effect", trait="b", ax=ax)
    np.testing.assert_allclose(points(ax)[1], windows["prob_any_effect"][1::2])
    with pytest.raises(ValueError, match="trait must be one of"):
        ba.plots.manhattan(idata, ax=ax)


def test_region(idata, ax):
    centre, other = NAMED.markers[[3, 5]]
    sets = pd.DataFrame({"markers": [(centre, other)] * 2, "trait": [ODD, "b"]})
    sets = sets.assign(lead=centre, n_markers=2, probability=0.97)
    ba.plots.region(idata, NAMED, sets=sets, trait=ODD, ax=ax)
    places = NAMED.map[NAMED.map["chromosome"] == NAMED.map.at[centre, "chromosome"]]
    table = ba.marker_table(idata).xs(ODD, level="trait").loc[places.index]
    dosages = NAMED.to_pandas().astype(float)[places.index]
    fit_means = dosages.loc[BOTH.dropna(how="all").index.unique()].mean()
    expected = places["position"], table["inclusion_probability"]
    order = points(ax)[0].argsort()
    np.testing.assert_allclose(points(ax)[:, order], expected)
    squares = dosages.fillna(fit_means).corr()[centre] ** 2
    np.testing.assert_allclose(ax.collections[-1].get_array()[order], squares, atol=1e-5)
    (rings,) = ax.lines
    assert set(rings.get_xdata()) == set(places["position"][[centre, other]])
    ba.plots.region(idata, NAMED, other, width=1e-9, trait="b", ax=ax)
    assert points(ax).shape == (2, 1)
    with pytest.raises(ValueError, match="no marker 'absent'"):
        ba.plots.region(idata, NAMED, "absent", trait="b", ax=ax)


def test_the_region_of_bayes_r_leaves_out_the_smallest_class(ax):
    fit = ba.sample(ba.bayes_r(G, Y), 10, 5, 1, random_seed=0, progressbar=False)
    row = ba.marker_table(fit).query("0 < large_effect_probability < inclusion_probability").iloc[0]
    for column in (None, "inclusion_probability"):
        ba.plots.region(fit, G, row.name, column=column, width=1e-9, ax=ax)
        assert points(ax)[1] == row[column or "large_effect_probability"]


def test_enrichment(ax):
    annotations = pd.DataFrame({ODD: np.arange(G.shape[1]) % 2}, G.markers)
    fit = ba.sample(ba.bayes_r(G, Y, annotations=annotations), 10, 5, 1, progressbar=False)
    table = ba.enrichment(fit)
    for column, ends in {"enrichment": "", "effect_above_0.1": "effect_above_0.1_"}.items():
        ba.plots.enrichment(fit, column=column, ax=ax)
        np.testing.assert_allclose(points(ax)[0], table[column])
        (line,) = ax.collections[-2].get_segments()
        np.testing.assert_allclose(line[:, 0], table[[f"{ends}lower", f"{ends}upper"]].iloc[0])


def test_effects_against_each_other(idata, ax):
    effects = ba.marker_table(idata)["effect"].unstack()
    ba.plots.pleiotropy(idata, ["b", ODD], ax=ax)
    np.testing.assert_allclose(np.sort(points(ax)), np.sort(effects[["b", ODD]].T))
    ridge = ba.sample(
        ba.ridge(NAMED.to_pandas().iloc[:, ::-1], Y), 20, 5, 1, random_seed=0, progressbar=False
    )
    ba.plots.shrinkage(idata, ridge, trait="b", labels=(ODD, "ridge"), ax=ax)
    np.testing.assert_allclose(
        points(ax), [effects["b"], ba.marker_table(ridge)["effect"][effects.index]]
    )


def test_predicted_observed_joins_by_id(idata, ax):
    predicted = ba.predict(idata, NAMED)
    ba.plots.predicted_observed(predicted, BOTH[::-1], trait="b", ax=ax)
    y = BOTH["b"].dropna()[::-1]
    np.testing.assert_allclose(points(ax), [predicted["mean"].xs("b", level="trait")[y.index], y])


def test_priors(ax):
    ba.plots.priors({ODD: ba.bayes_c(G, Y, pi=0.7, marker_variance=4.0)}, ax=ax)
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(
        density, 0.3 * stats.norm.pdf(x, scale=2), atol=0.012
    )  # 5 Poisson errors.
    assert ax.lines[0].get_label().endswith("70% at zero")
    for line in ba.plots.priors(ax=ax).lines[1:4]:
        x, density = line.get_data()
        assert np.trapezoid(density, x) == pytest.approx(1, abs=0.002)


def test_cross_validation(ax):
    options = {
        "draws": 5,
        "tune": 1,
        "chains": 1,
        "cores": 1,
        "random_seed": 0,
        "return_predictions": True,
    }
    table, found = ba.cross_validate({ODD: ba.ridge, "gblup": ba.gblup}, G, BOTH, 2, **options)
    ba.plots.cross_validation(table, "mse", ax=ax)
    np.testing.assert_allclose(
        ax.lines[-1].get_ydata(), table.groupby(["trait", "method"])["mse"].mean()["b"]
    )
    ba.plots.predicted_observed(found[found["method"] == "gblup"], trait=ODD, ax=ax)
    assert points(ax).shape == (2, 60)


@pytest.mark.parametrize("width", [4, 9, 30])
def test_the_labels_of_many_scaffolds_do_not_overlap(width, ax):
    names = [f"LG{1 + k // 25}" for k in range(250)] + [f"scaffold_{k}" for k in range(150)]
    markers = pd.Index([f"m{k}" for k in range(400)], name="marker")
    places = pd.DataFrame({"chromosome": names, "position": np.arange(400) % 25 * 1e6}, markers)
    ba.plots.manhattan(pd.DataFrame({"effect": np.cos(range(400))}, markers), places, ax=ax)
    ax.figure.set_figwidth(width)
    ax.figure.canvas.draw()
    labels, x = ax.get_xticklabels(), points(ax)[0]
    boxes = [label.get_window_extent() for label in labels]
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))
    for label in labels:
        assert label.get_position()[0] == pytest.approx(x[np.equal(names, label.get_text())].mean())
    assert sum(label.get_text().startswith("LG") for label in labels) >= (10 if width > 4 else 4)
    assert x[249] > 0.7 * x[-1]
