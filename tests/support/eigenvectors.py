"""What another processor may do to the eigenvectors of a kernel."""

import numpy as np
from scipy import stats

from bayesalpha.data.relationship_matrices import RelationshipMatrix
from bayesalpha.pymc_internals.versions import group
from bayesalpha.sampling.evaluation import derived


def rotate_eigenvectors(monkeypatch):
    """Give kernels that are made from now on other signs, and rotate equal eigenvalues' vectors."""
    usual = RelationshipMatrix._root

    def rotated(*arguments):
        root = -usual(*arguments)
        sizes = (root**2).sum(axis=0)
        equal = np.flatnonzero(np.isclose(sizes, sizes[-1], rtol=1e-10))
        if len(equal) > 1:
            root[:, equal] = root[:, equal] @ stats.ortho_group.rvs(len(equal), random_state=0)
        return root

    monkeypatch.setattr(RelationshipMatrix, "_root", rotated)


def assert_coefficients_give_the_effects(idata, model):
    posterior = group(idata, "posterior")
    for chain, coefficients in enumerate(posterior["kernel_coefficients"].values):
        effects = derived(model, model["kernel_effects"], {"kernel_coefficients": coefficients})
        np.testing.assert_allclose(effects, posterior["kernel_effects"][chain], atol=1e-5)
