"""A term's genotypes and residuals, in the form that the papers assume."""

from collections.abc import Iterator

import numpy as np

from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.genotypes.tiles import BLOCK
from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.step_methods.core.effect_state import EffectState


class PlainData:
    """One record of weight one for each individual.

    That record is the individual's weighted mean. It and the individual's genotypes are multiplied
    by the root of its total weight, which changes no conditional of the effects.

    Attributes
    ----------
    e : array
        The residuals: a vector, or a row for each trait. A sweep replaces it.
    """

    def __init__(self, markers: EffectState, residuals: Floats) -> None:
        assert markers.design is not None
        self._design = markers.design
        self._roots = np.sqrt(markers.weights)
        self._before = markers.sum_by_individual(residuals).T / self._roots
        self.e = np.array(self._before, order="C")

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a few markers at a time with their rows of X', so that X is never held whole."""
        with one_thread():
            for start in range(0, self._design.n_markers, BLOCK):
                stop = start + BLOCK
                yield slice(start, stop), columns(self._design, start, stop) * self._roots

    @property
    def change(self) -> Floats:
        """What the sweep has added to each individual's genetic values."""
        return ((self._before - self.e) / self._roots).T
