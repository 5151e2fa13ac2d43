"""A fit is used only with its own model."""

import functools

import numpy as np
import pymc as pm
import pytest

import bayesalpha as ba
from tests.released.cases import CROSS, CURVES, EVERYONE, FRAME, KINSHIP, PEDIGREE, RUN, Y

DOSAGES = EVERYONE.to_pandas()


def swapped(table, first=12, second=13):
    """Return a table in which two individuals have each other's rows. No mean or sd changes."""
    order = np.arange(len(table))
    order[[first, second]] = second, first
    return table.iloc[order].set_axis(table.index)


def mixed(genotypes=DOSAGES, kernel=KINSHIP, pedigree=PEDIGREE, pens=FRAME["cage"], **options):
    terms = [ba.terms.Kernel(kernel), ba.terms.Pedigree(pedigree), ba.terms.Random(pens)]
    options = {"formula": "age + (0 + age|loc)", "data": FRAME, "weights": "plots"} | options
    return ba.ridge(genotypes, Y, terms=terms, **options)


def hierarchical(genotypes=DOSAGES):
    return ba.hierarchical(ba.Genotypes(genotypes, EVERYONE.map), Y, correlation="ar1")


def dynamic(cross=CROSS, times=None):
    return ba.dynamic_qtl(cross, CURVES, times=times, order=1, expected_qtl=1, max_qtl=3)


def plain(factory=ba.ridge, **options):
    return factory(DOSAGES, Y, **options)


fit = functools.cache(lambda build: ba.sample(build(), 4, **RUN))
OTHER_CROSS = ba.Cross(swapped(DOSAGES), EVERYONE.map, "f2", step=8.0)


@pytest.mark.parametrize(
    ("build", "change", "named"),
    [
        (mixed, {"weights": None}, "weights"),
        (mixed, {"weights": swapped(FRAME["plots"])}, "weights"),
        (mixed, {"genotypes": swapped(DOSAGES)}, "marker_effects"),
        (mixed, {"standardize": True}, "marker_effects"),
        (mixed, {"kernel": swapped(swapped(KINSHIP).T)}, "kernel_effects"),
        (mixed, {"pedigree": swapped(PEDIGREE)}, "pedigree_effects"),
        (mixed, {"pens": swapped(FRAME["cage"])}, "cage_effects"),
        (mixed, {"data": FRAME.assign(age=swapped(FRAME["age"]))}, "formula"),
        (mixed, {"data": FRAME.assign(loc=swapped(FRAME["loc"]))}, "loc_age_effects"),
        (mixed, {"fixed_effects": pm.Normal.dist(0, 1)}, "the prior of fixed_effects"),
        (plain, {"weights": FRAME["plots"]}, "weights"),
        (plain, {"factory": ba.bayes_a}, "marker_variance"),
        (plain, {"residual_variance": 1.0}, "residual_variance"),
        (hierarchical, {"genotypes": swapped(DOSAGES)}, "marker_effects"),
        (dynamic, {"cross": OTHER_CROSS}, "cross"),
        (dynamic, {"times": [1, 2.5, 3, 4]}, "times"),
    ],
)
def test_a_model_with_any_other_input_is_refused(build, change, named):
    for function in (ba.loo, ba.compute_log_likelihood):
        with pytest.raises(ValueError, match=f"not a whole fit of this model.*'{named}'"):
            function(fit(build), model=build(**change))


def test_the_same_model_is_accepted_after_saving_and_rounding(tmp_path, caplog):
    ba.save(fit(mixed), tmp_path / "fit.nc")
    rounded = mixed(kernel=KINSHIP.round(13), formula="age+(0+age|loc)")
    found, expected = (
        ba.compute_log_likelihood(ba.load(tmp_path / "fit.nc"), model, progressbar=False)
        for model in (rounded, mixed())
    )
    np.testing.assert_allclose(found.log_likelihood["y"], expected.log_likelihood["y"], rtol=1e-5)
    assert "did not record" not in caplog.text


def test_a_fit_from_pymc_itself_knows_its_model():
    idata = pm.sample(4, model=plain(weights=FRAME["plots"]), **RUN)
    with pytest.raises(ValueError, match="they differ in 'weights'"):
        ba.loo(idata, model=plain())
