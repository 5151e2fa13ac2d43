"""Gibbs updates of the parameters of a multi-trait prior, where those are conjugate."""

import numpy as np

from bayesalpha.kernels import conjugate
from bayesalpha.kernels.numerics import small_matrices
from bayesalpha.kernels.paper.multitrait_lasso import update_v2
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.step_methods.core.parameters import Covariance
from bayesalpha.step_methods.core.slots import Free
from bayesalpha.step_methods.core.trait_state import TraitEffectState
from bayesalpha.step_methods.core.update import Update


class MarkerCovariance(Update):
    """Draws the covariance that the markers share, or that of each locus.

    Given the `slab`, it leaves out the markers that affect no trait, as `MarkerVariance` does.
    """

    is_of_prior = True

    def __init__(
        self, markers: TraitEffectState, covariance: Covariance, per_locus: bool, slab: Free | None
    ) -> None:
        super().__init__(markers.chain, [covariance.slot], [] if slab is None else [slab])
        self.markers = markers
        self._covariance = covariance
        self._per_locus = per_locus
        self._active = None if slab is None else markers.patterns.any(axis=1)
        self.description = "Gibbs (inverse Wishart)" + " for each locus" * per_locus

    def update(self, point: Point) -> Point:
        markers = self.markers
        slot, prior = self._covariance
        slab = markers.independent(point)
        category = markers.effects(point).included
        used = np.ones(len(slab), bool) if self._active is None else self._active.take(category)
        if self._per_locus:
            counts = used
            squares = np.einsum("j,ja,jb->jab", used, slab, slab)
        else:
            rows = slab if self._active is None else slab.compress(used, axis=0)
            if markers.slots.mixing is not None:
                rows = rows / np.sqrt(markers.mixing(point))[:, None]
            counts = np.array([len(rows)])
            squares = small_matrices.cross(rows, rows)[None]
        new = conjugate.draw_covariances(squares, counts, prior.df, prior.scale, self.rng)
        if self._active is not None:
            latent = small_matrices.change_covariance(
                slab, used.view(np.int8), markers.factors(point), new
            )
            point = markers.put_latent(point, latent)
        return slot.put(point, new if self._per_locus else new[0])


class TraitMixing(Update):
    """Updates the LASSO's mixing variances m, exactly or by the paper's Metropolis-Hastings step.

    They have mean one, so the paper's v^2 is 4 (t + 1) m and its Sigma is G / (4 (t + 1)).
    """

    def __init__(self, markers: TraitEffectState, mixing: Free, exact: bool) -> None:
        super().__init__(markers.chain, [mixing])
        self.markers = markers
        self._mixing = mixing
        self._exact = exact
        method = "Gibbs (inverse Gaussian)" if exact else "Metropolis-Hastings"
        self.description = f"{method} for each locus"

    def update(self, point: Point) -> Point:
        whiten = small_matrices.inverse_factors(self.markers.factors(point))
        standard = self.markers.effects(point).slab @ whiten[0].T
        unit = 4.0 * (standard.shape[1] + 1)
        squares = unit * np.einsum("jk,jk->j", standard, standard)
        if self._exact:
            new = 8.0 * conjugate.draw_mixing_variances(0.5 * np.sqrt(squares), self.rng)
        else:
            new = update_v2(squares, unit * self._mixing.get(point), self.rng)
        return self._mixing.put(point, new / unit)
