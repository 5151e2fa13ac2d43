"""What a term that varies along an axis gives the candidates, at some places.

A new genotype is a regression on the individuals of the fit, and a new environment is one on its
environments. What those regressions leave is unseen: it adds to the variance alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.analysis.places import Places
from bayesalpha.analysis.term_predictors import LevelPredictor, MarkerPredictor, Predictor
from bayesalpha.data.relatives import GenomicKernel
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.terms.core.stored import stored_calls, stored_coding
from bayesalpha.terms.varying.factors import REACTION, SPECIFIC


class TermValues(NamedTuple):
    """Candidates by draws by values. The variances, `unseen` and `prior`, have no draws."""

    draws: Floats
    unseen: Floats
    prior: Floats


def _new_environments(
    covariance: Floats, places: Places, draws: Mapping[str, Floats]
) -> tuple[Floats, Floats]:
    """Return their slopes on the fit's environments in each draw, and the covariance that is left.

    Apart from its reaction norm, a new one is like a random one of the fit's, with specific
    effects of its own.
    """
    size = places.n_columns
    count = places.weights.shape[1] - size
    reaction = np.zeros((1, size + count, size + count))
    if places.covariates is not None:
        reaction = draws[REACTION][:, None, None] * (places.covariates @ places.covariates.T)
    own = covariance - reaction[:, :size, :size]
    shared = own - draws[SPECIFIC][..., None] * np.eye(size) if SPECIFIC in draws else own
    cross = shared.mean(axis=2, keepdims=True) + reaction[:, :size, size:]
    slopes = np.linalg.solve(covariance, cross)
    among = shared.mean() + reaction[:, size:, size:].mean(axis=0)
    among += (np.einsum("daa->da", own).mean() - shared.mean()) * np.eye(count)
    return slopes, among - (cross.mT @ slopes).mean(axis=0)


class VaryingValues:
    """`shift` takes the mean of the term's thinned draws to that of all."""

    def __init__(
        self,
        predictor: Predictor,
        constants: Mapping[str, Any],
        draws: Mapping[str, Floats],
        shift: Floats | None,
    ) -> None:
        self._predictor = predictor
        self._draws = draws
        term = predictor.description
        self._covariance = draws[term["variance"]]
        effects = draws[term["effects"]]
        self._effects = effects
        self._shift = None if shift is None else shift.reshape(effects.shape[1:])
        if isinstance(predictor, MarkerPredictor):
            coding = stored_coding(constants, term["dim"])
            self._kernel = GenomicKernel(stored_calls(constants, term), coding)
            root = self._kernel.root()
            self._inverse_root = root / np.einsum("ik,ik->k", root, root)

    def _regression(self, batch: Indices) -> tuple[Any, Floats, Floats]:
        """Return the slopes on the fit's levels, and each one's variance: in all, and unseen."""
        predictor = self._predictor
        if isinstance(predictor, LevelPredictor):
            (piece,) = predictor.pieces(batch)
            multiples = predictor.multiples(batch)
            return piece.matrix, multiples, multiples * (predictor.rows[batch] < 0)
        assert isinstance(predictor, MarkerPredictor)
        relationships: Any = 0.0
        squares: Any = 0.0
        for _, markers, matrix in predictor.pieces(batch):
            relationships += self._kernel.relationships(matrix, markers)
            squares += (matrix**2).sum(axis=1) / predictor.coding.total_variance
        coordinates = relationships @ self._inverse_root
        left = squares - (coordinates**2).sum(axis=1)
        return coordinates @ self._inverse_root.T, squares, np.where(left > 1e-7 * squares, left, 0)

    def _weights(self, places: Places, wanted: Indices) -> tuple[Floats, Floats]:
        """Return those of the fit's columns, as draws by columns by places, and what they leave."""
        size = places.n_columns
        weights, of_new = np.split(places.weights[wanted].T, [size])
        if not of_new.size:
            return weights[None], np.zeros(len(wanted))
        slopes, left = _new_environments(self._covariance, places, self._draws)
        return weights + slopes @ of_new, np.einsum("ap,ab,bp->p", of_new, left, of_new).clip(0.0)

    def __call__(self, batch: Indices, places: Places) -> TermValues:
        _, first, again = np.unique(self._predictor.rows[batch], True, True)
        matrix, whole, unseen = self._regression(batch[first])
        if isinstance(matrix, np.ndarray):
            columns = matrix @ self._effects
        else:
            columns = self._effects[:, matrix.argmax(axis=1)] * matrix.sum(axis=1)[:, None]
        if self._shift is not None:
            columns += matrix @ self._shift
        if places.rows is None:
            wanted = np.arange(places.n_values)
            own = wanted[None]
        else:
            wanted, own = np.unique(places.rows[batch], return_inverse=True)
            own = own[:, None]
        weights, left = self._weights(places, wanted)
        if places.rows is None:
            values = (columns @ weights).swapaxes(0, 1)[again]
        else:
            values = (columns[:, again] * weights.mT[:, own[:, 0]]).sum(axis=2).T[..., None]
        covariance = self._covariance if len(weights) > 1 else self._covariance.mean(axis=0)
        variances = (weights * (covariance @ weights)).sum(axis=1).mean(axis=0)[own]
        whole, unseen, left = whole[again, None], unseen[again, None], left[own]
        return TermValues(values, unseen * variances + whole * left, whole * (variances + left))


def at_places(
    values: TermValues, term: Mapping[str, Any], batch: Indices, places: Places
) -> TermValues:
    """Return the values of a term that is the same everywhere, or is in one environment alone."""
    factors = places.of(batch, places.constants)
    of_new: Any = 0.0
    if "environment" in term:
        factors = places.of(batch, places.weights[:, term["environment"]])
        squares = (places.weights[:, places.n_columns :] ** 2).sum(axis=1)
        of_new = values.prior * places.of(batch, squares) / places.n_columns
    return TermValues(
        values.draws * factors[:, None],
        values.unseen * factors**2 + of_new,
        values.prior * factors**2 + of_new,
    )
