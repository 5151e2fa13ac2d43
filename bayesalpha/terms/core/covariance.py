"""Terms as normal effects with a covariance, for the methods that integrate the effects out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence
from bayesalpha.kernels.genotypes.matrix import columns
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.sketch import probe, sketch
from bayesalpha.kernels.numerics.sparse_cholesky import covariance_times

Parameters = Mapping[str, Any]  # Of the model's parameters, by name.
EVERY = slice(None)

_MARKERS_AT_ONCE = 1024


class Piece(NamedTuple):
    """A block of a matrix of individuals by effects. Elsewhere the matrix is zero."""

    rows: Any
    columns: slice
    matrix: Any


class Target(NamedTuple):
    """Some elements of a variable: their covariance with some individuals, and their variances."""

    name: str
    rows: slice
    cross: Floats
    variances: Any


class Unknown(NamedTuple):
    """A parameter as a function of `size` free coordinates. Zeros give a fair guess."""

    size: int
    value: Callable[[Floats], Any]


def unknown_covariance(guess: Any) -> Unknown:
    """Return a variance or a covariance, through a root so that zero is not a boundary."""
    sds = np.sqrt(np.atleast_1d(guess))
    lower = np.tril_indices(len(sds))
    identity = np.eye(len(sds))

    def value(free: Floats) -> Any:
        root = identity.copy()
        root[lower] += free
        matrix = (root @ root.T + 1e-9 * identity) * np.outer(sds, sds)
        return matrix if np.ndim(guess) else matrix.item()

    return Unknown(len(lower[0]), value)


class TermCovariance(ABC):
    """The values of some individuals, which are Z effects.

    The effects have the covariance `times` (x) the parameter `scale`, which is between traits.
    They are independent between the pieces of Z.
    """

    effects: str
    incidence: Incidence
    scale: str | None
    is_normal = True

    @abstractmethod
    def unknowns(self) -> dict[str, Unknown]:
        """Return its parameters."""

    @abstractmethod
    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        """Yield Z, or the pieces that make up some of its columns."""

    @abstractmethod
    def times(self, values: Parameters, matrix: Floats) -> Floats:
        """Return the covariance of one piece's effects, times a matrix."""

    @abstractmethod
    def targets(self, values: Parameters) -> Iterator[Target]:
        """Yield all of its effects, in order."""

    def kernel(self, values: Parameters) -> Floats:
        """Return the covariance of the individuals' values."""
        kernel = np.zeros((self.incidence.size,) * 2)
        for rows, _, matrix in self.pieces():
            kernel[rows, rows] += matrix @ self.times(values, matrix.T)
        return kernel

    def gradient(self, values: Parameters, sensitivity: Floats) -> dict[str, Any]:
        """Return the derivative of sum(sensitivity * kernel) in each parameter of the kernel."""
        return {}

    def sketch(self) -> float:
        """Return a number that changes with what any record has of the term."""
        sums = self._probe_sums()
        return sum(sketch(matrix.T @ sums[rows]) for rows, _, matrix in self.pieces())

    def _probe_sums(self) -> Floats:
        return self.incidence.gather(probe(len(self.incidence.all_rows)))


class CommonVariance(TermCovariance):
    """Effects with `unit` times one variance. `guess` is that of the individuals' values."""

    unit = 1.0

    def __init__(self, effects: str, scale: str, coded: EffectDesign, guess: Any) -> None:
        self.effects = effects
        self.scale = scale
        self.coded = coded
        self._guess = guess
        self.incidence = coded.incidence

    def unknowns(self) -> dict[str, Unknown]:
        return {
            str(self.scale): unknown_covariance(
                self._guess / (self.unit * self.coded.total_variance)
            )
        }


class SharedMarkerCovariance(CommonVariance):
    """Independent marker effects. `names` gives those of the term's other variables."""

    names: Callable[[str], str]

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        assert self.coded.matrix is not None
        for start in range(*within.indices(self.coded.n_effects)[:2], _MARKERS_AT_ONCE):
            block = columns(self.coded.matrix, start, start + _MARKERS_AT_ONCE)
            yield Piece(EVERY, slice(start, start + len(block)), block.T)

    def times(self, values: Parameters, matrix: Floats) -> Floats:
        return matrix if self.unit == 1.0 else self.unit * matrix

    def targets(self, values: Parameters) -> Iterator[Target]:
        for rows, _, matrix in self.pieces():
            yield Target(self.effects, rows, self.times(values, matrix.T), self.unit)

    def sketch(self) -> float:
        return sketch(self.coded.multiply(self._probe_sums(), transposed=True))


class LevelCovariance(CommonVariance):
    """The values of levels or individuals, of which some have records.

    They are independent, follow the recursion of `coded`, or have the covariance root @ root.T.
    """

    def __init__(
        self,
        effects: str,
        scale: str,
        coded: EffectDesign,
        guess: Any,
        diagonal: Any,
        root: Any = None,
    ) -> None:
        super().__init__(effects, scale, coded, guess)
        self._diagonal = diagonal
        self._root = root
        self._recorded: Indices
        self._recorded, rows = np.unique(coded.incidence.all_rows, return_inverse=True)
        self.incidence = Incidence.of(rows, len(self._recorded), coded.incidence.slopes)

    @cached_property
    def _selection(self) -> Any:
        return Incidence(self._recorded, self.coded.n_effects).matrix()

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        yield Piece(EVERY, slice(0, self.coded.n_effects), self._selection)

    def times(self, values: Parameters, matrix: Any) -> Floats:
        if self._root is not None:
            return self._root @ (matrix.T @ self._root).T
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return covariance_times(self.coded.recursion, dense)

    def targets(self, values: Parameters) -> Iterator[Target]:
        yield Target(self.effects, EVERY, self.times(values, self._selection.T), self._diagonal)

    def sketch(self) -> float:
        return sketch(self.times({}, self._selection.T @ self._probe_sums()))
