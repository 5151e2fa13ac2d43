"""Priors that differ by marker: how they are read, their densities, and `enrichment`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesalpha as ba
from bayesalpha.pymc_internals.graphs import INTERPRETED
from tests.support.checks import QUIET, reloaded

DATA = ba.simulate.population(60, 12, 3, random_seed=0)
G, Y = DATA.genotypes, DATA.phenotypes
TABLE = pd.DataFrame(
    {
        "coding": np.arange(12) % 3 == 0,
        "score": np.cos(np.arange(12)) * 1e6,
        "region": list("aabbccaabbcc"),
    },
    G.markers,
)


def chances(model, name="included", **values):
    """Return the prior probabilities of the classes."""
    given = {model[key]: value for key, value in values.items()}
    return model[name].owner.inputs[2].eval(given, mode=INTERPRETED)


def test_annotations_are_joined_by_marker_and_scaled(caplog):
    extra = pd.DataFrame({"coding": [True], "score": [9e9], "region": ["z"]}, ["elsewhere"])
    model = ba.bayes_c(G, Y, pi=0.9, annotations=pd.concat([TABLE[:1:-1], extra]))
    names = ("coding", "score", "region[a]", "region[b]", "region[c]")
    assert model.coords["annotation"] == names
    assert "2 markers have no annotations, and get the prior of an average marker" in caplog.text
    listed = TABLE[2:]
    x = np.column_stack([listed["coding"], stats.zscore(listed["score"]), listed["region"] == "b"])
    shifts = np.append([0, 0], (x - x.mean(axis=0)) @ [1.0, -0.5, 0.3])
    found = chances(model, annotation_effects=[1.0, -0.5, 0.0, 0.3, 0.0])
    np.testing.assert_allclose(found, special.ndtr(special.ndtri(0.1) + shifts), 1e-6)


def test_an_array_is_matched_by_position_past_a_constant_marker():
    dosages = G.to_pandas().to_numpy().copy()
    dosages[:, 1] = 2
    scores = TABLE["score"].to_numpy()
    for given in (scores, pd.Series(scores)):
        model = ba.bayes_cpi(dosages, Y.to_numpy(), annotations=given)
        expected = stats.zscore(np.delete(scores, 1))
        np.testing.assert_allclose(model["annotations"].get_value()[:, 0], expected)


def test_a_ladder_without_effects_is_plain_bayes_r():
    model = ba.bayes_r(G, Y, annotations=TABLE, annotation_effects=0.0)
    probs = np.array([0.9, 0.06, 0.03, 0.01])
    found = chances(model, "marker_class", class_probs=probs)
    np.testing.assert_allclose(found, np.tile(probs, (12, 1)), 1e-6)


def test_a_changed_model_is_sampled_as_it_now_is():
    model = ba.bayes_c(G, Y, pi=0.5, marker_variance=1e-9, annotations=TABLE["coding"])
    pm.set_data({"annotations": -model["annotations"].get_value()}, model)
    fixed = pm.do(model, {"annotation_effects": np.array([30.0])})
    assert "BinaryGibbs" not in repr(ba.steps(fixed))
    included = ba.marker_table(ba.sample(fixed, 5, 1, 1, **QUIET))["inclusion_probability"]
    np.testing.assert_array_equal(included, ~TABLE["coding"])


def test_many_annotations_share_the_prior_variance():
    model = ba.bayes_cpi(G, Y, annotations=TABLE)
    sds = model["annotation_effects"].owner.inputs[3].eval(mode=INTERPRETED)
    assert np.sum(sds**2 * model["annotations"].get_value().var(axis=0)) == pytest.approx(1)
    alone = ba.bayes_cpi(G, Y, annotations=TABLE["coding"])
    assert alone["annotation_effects"].owner.inputs[3].eval(mode=INTERPRETED) == 1


def test_pi_by_marker_is_joined_and_sets_the_scale():
    pi = pd.Series(np.linspace(0, 0.99, 12), G.markers)
    model = ba.bayes_c(G, Y, pi=pi[::-1], heterozygosity_exponent=-1)
    np.testing.assert_allclose(chances(model), 1 - pi)
    dosages = G.to_pandas().astype(float)
    heterozygosities = dosages.mean() * (1 - dosages.mean() / 2)
    multiples = stats.gmean(heterozygosities) / heterozygosities
    sds = model["slab_effects"].owner.inputs[3].eval({model["marker_variance"]: 2.0})
    np.testing.assert_allclose(sds**2, 2 * multiples)
    shape, rate = (x.eval(mode=INTERPRETED) for x in model["marker_variance"].owner.inputs[2:])
    expected = rate / (shape - 1) * np.sum((1 - pi) * multiples * dosages.var(ddof=0))
    assert expected == pytest.approx(0.5 * Y.var(), 1e-6)


PI = pd.Series(0.5, G.markers)
WIDE = pd.DataFrame(np.random.default_rng(0).random((12, 101)), G.markers)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"annotations": TABLE.rename("x{}".format)}, "shares no marker.*'xm01'.*'m01'"),
        ({"annotations": TABLE.reset_index()}, "shares no marker.*set_index"),
        ({"annotations": TABLE.T}, "shares no marker"),
        ({"annotations": TABLE.to_numpy()[:5]}, "a row for each of the 12 markers"),
        ({"annotations": "table.csv"}, "must be indexed by marker"),
        ({"annotations": TABLE.iloc[[0, 0, 1]]}, "duplicated: 'm01'"),
        ({"annotations": TABLE[["score", "score"]]}, "duplicated: 'score'"),
        ({"annotations": TABLE[[]]}, "no columns"),
        ({"annotations": WIDE}, "at most 100"),
        ({"annotations": TABLE.assign(score=[np.nan, *range(11)])}, "'score' is missing.*'m01'"),
        ({"annotations": TABLE.assign(score=[*range(11), np.inf])}, "infinite for 'm12'"),
        ({"annotations": TABLE.assign(region=[None, *"ab" * 5, "c"])}, "'region' is missing"),
        ({"annotations": TABLE.assign(score=3)}, "'score' is constant"),
        ({"annotations": TABLE[TABLE["coding"]]}, "'coding' is constant.*list the other markers"),
        ({"annotations": TABLE, "annotation_effects": pm.Flat.dist()}, "proper prior"),
        ({"annotations": TABLE, "annotation_effects": [1, 2]}, "annotation_effects needs"),
        ({"annotation_effects": 1.0}, "no annotations"),
        ({"annotations": TABLE, "pi": PI}, "pi is that of an average marker"),
        ({"annotations": TABLE, "pi": 0}, "pi is that of an average marker"),
        ({"annotations": TABLE, "sampler": "mh_prior"}, "one prior for all markers"),
        ({"pi": PI[1:]}, "pi is missing or infinite for 'm01'"),
        ({"pi": PI * 2}, r"in \[0, 1\), but is 1 for marker 'm01'"),
        ({"pi": TABLE["region"]}, "one number for each marker"),
        ({"heterozygosity_exponent": np.inf}, "heterozygosity_exponent must be"),
        ({"heterozygosity_exponent": -1, "standardize": True}, "cannot be used with standardize"),
    ],
)
def test_bad_priors_by_marker(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.bayes_b(G, Y, **options)


def test_what_cannot_have_priors_by_marker_is_refused():
    with pytest.raises(ValueError, match="seem to be centred"):
        ba.bayes_c(G.to_pandas() - G.to_pandas().mean(), Y, heterozygosity_exponent=-1)
    with pytest.raises(TypeError, match="several traits has no keyword 'annotations'"):
        ba.multitrait_bayes_cpi(G, Y.to_frame().assign(b=-(Y**2)), annotations=TABLE)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    model = ba.bayes_r(G, Y, annotations=TABLE[1:], dominance=True, heterozygosity_exponent=-0.5)
    idata = ba.sample(model, 50, 10, 1, thin=2, **QUIET)
    return reloaded(idata, tmp_path_factory.mktemp("annotated"))


@pytest.mark.parametrize(("term", "prefix"), [(None, ""), ("dominance", "dominance_")])
def test_enrichment_is_a_share_of_variance_over_a_share_of_markers(term, prefix, fit):
    table = ba.enrichment(fit, term=term, prob=0.8)
    dosages = G.to_pandas().iloc[:, 1:]
    effects = fit.posterior[f"{term or 'marker'}_effects"].values[0, :, 1:]
    variances = effects**2 * (dosages == 1 if term else dosages).var().to_numpy()
    variances = variances[variances.any(axis=1)]
    listed = TABLE[1:]
    groups = {"coding": listed["coding"], "score": listed["score"] > listed["score"].mean()}
    for name, members in (groups | {"region[b]": listed["region"] == "b"}).items():
        ratios = variances[:, members].sum(axis=1) / variances.sum(axis=1) / members.mean()
        expected = [members.sum(), ratios.mean(), np.quantile(ratios, 0.9), np.mean(ratios > 1)]
        found = table.loc[name, ["n_markers", "enrichment", "upper", "prob_enriched"]]
        np.testing.assert_allclose(found, expected, 1e-5)
    slopes = fit.posterior[f"{prefix}annotation_effects"].values[0]
    np.testing.assert_allclose(table["effect"], slopes[..., 0].mean(axis=0))
    np.testing.assert_allclose(table["effect_above_0.1_lower"], np.quantile(slopes[..., 2], 0.1, 0))


def test_enrichment_needs_annotations():
    with pytest.raises(ValueError, match="of this fit has no annotations"):
        ba.enrichment(ba.sample(ba.bayes_c(G, Y), 2, 1, 1, **QUIET))


def test_a_planted_enrichment_is_found_and_a_shuffled_one_is_not(rng):
    genotypes = ba.simulate.population(400, 300, n_founders=None, random_seed=1).genotypes
    table = pd.DataFrame({"planted": np.arange(300) < 30}, genotypes.markers)
    table["shuffled"] = rng.permutation(table["planted"])
    chances = 1 + 29 * table["planted"]
    trait = ba.simulate.trait(genotypes, 25, heritability=0.8, chances=chances, random_seed=rng)
    model = ba.bayes_cpi(genotypes, trait.phenotypes, annotations=table)
    found = ba.enrichment(ba.sample(model, 200, 50, 1, thin=5, **QUIET), prob=0.99)
    variances = genotypes.to_pandas().var() * trait.effects**2
    truth = variances @ table / variances.sum() / 0.1
    assert ((found["lower"] <= truth) & (truth < found["upper"])).all()
    assert found.at["planted", "effect_lower"] > 0.5
    assert found.at["shuffled", "effect_lower"] < 0 < found.at["shuffled", "effect_upper"]
