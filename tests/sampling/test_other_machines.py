"""A checkpoint resumes where the eigenvectors of its kernel come out differently."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesalpha as ba
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling.checkpoint import Checkpoint
from tests.released.cases import DRAWS, FRAME, KINSHIP, RUN, TRAITS, Y
from tests.support.eigenvectors import assert_coefficients_give_the_effects, rotate_eigenvectors


def own_model():
    with pm.Model() as model:
        genetic = ba.terms.Kernel(KINSHIP).build(Y.index, variance=0.5)
        pm.Normal("y", genetic, 1.0, observed=Y)
    return model


BUILDERS = {
    "one trait": lambda: ba.gblup(KINSHIP, Y),
    "low rank": lambda: ba.gblup(KINSHIP - 0.1 * np.eye(60), Y),
    "two traits": lambda: ba.regression(TRAITS, terms=[ba.terms.Kernel(KINSHIP)]),
    "own model": own_model,
    "trial": lambda: ba.multi_environment(KINSHIP, Y, environment=np.arange(len(Y)) % 3),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_draws_are_kept_and_the_chains_go_on_from_the_same_effects(name, tmp_path, monkeypatch):
    first = BUILDERS[name]()
    before = group(ba.sample(first, DRAWS, checkpoint=tmp_path, **RUN), "posterior")
    rotate_eigenvectors(monkeypatch)
    positions = []
    load = Checkpoint._load
    monkeypatch.setattr(Checkpoint, "_load", lambda *a: positions.append(load(*a)) or positions[-1])
    second = BUILDERS[name]()
    found = ba.sample(second, 2 * DRAWS, checkpoint=tmp_path, **RUN)
    kept = group(found, "posterior").isel(draw=slice(DRAWS))
    assert not np.allclose(kept["kernel_coefficients"], before["kernel_coefficients"], atol=0.01)
    xr.testing.assert_equal(*(fit.drop_dims("kernel_component") for fit in (kept, before)))
    assert_coefficients_give_the_effects(found, second)
    free = "kernel_normals" if name == "own model" else "kernel_coefficients"
    starts = [position.point[free] for position in positions]
    np.testing.assert_allclose(starts, kept[free][:, -1], atol=1e-5)
    back = ba.sample(first, 3 * DRAWS, checkpoint=tmp_path, **RUN)
    assert_coefficients_give_the_effects(back, first)


def test_the_moments_of_a_thinned_run_follow_the_coefficients(tmp_path, monkeypatch):
    options = RUN | {"checkpoint": tmp_path, "max_memory": 1e-4}
    before = group(ba.sample(ba.gblup(KINSHIP, Y), 100, **options), "posterior_moments")
    rotate_eigenvectors(monkeypatch)
    after = group(ba.sample(ba.gblup(KINSHIP, Y), 100, **options), "posterior_moments")
    xr.testing.assert_equal(after["kernel_effects"], before["kernel_effects"])
    # The first twelve eigenvalues are distinct, so their vectors only change sign.
    old, new = (moments["kernel_coefficients"].values[:, :12] for moments in (before, after))
    assert (np.abs(new[0] + old[0]) < 0.5 * old[1]).all()
    np.testing.assert_allclose(new[1], old[1], rtol=0.3)


def test_another_kernel_or_other_weights_are_still_refused(tmp_path, monkeypatch):
    ba.sample(ba.gblup(KINSHIP, Y), DRAWS, checkpoint=tmp_path, **RUN)
    rotate_eigenvectors(monkeypatch)
    other = KINSHIP.copy()
    other.iloc[-1, -1] += 1e-5
    weights = FRAME["plots"] ** 0.01
    for model in (ba.gblup(other, Y), ba.gblup(KINSHIP, Y, weights=weights)):
        with pytest.raises(ValueError, match="another model or other data: the density"):
            ba.sample(model, DRAWS, checkpoint=tmp_path, **RUN)
