"""Terms as normal effects with a covariance, for the methods that integrate the effects out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesalpha.data.calls import blocks
from bayesalpha.kernels.genotypes.effect_design import EffectDesign
from bayesalpha.kernels.genotypes.incidence import Incidence, by_row
from bayesalpha.kernels.jit import ByTrait, Floats, Indices
from bayesalpha.kernels.numerics.sketch import probe, sketch
from bayesalpha.kernels.numerics.sparse_cholesky import covariance_times
from bayesalpha.terms.core.unknowns import Unknown, unknown_covariance

Parameters = Mapping[str, Any]  # The values of a model's variables, by name.
EVERY = slice(None)


class Piece(NamedTuple):
    """A part of a matrix of individuals by effects. Elsewhere the matrix is zero."""

    rows: slice | Indices
    columns: slice
    matrix: Floats | sparse.csr_array


class Target(NamedTuple):
    """Some elements of a variable: their covariance with some individuals, and their variances."""

    name: str
    rows: slice | Indices
    cross: Floats
    variances: Floats | float


def root_of(covariance: Floats) -> Floats:
    """Return B with BB' = covariance, and no more columns than its rank."""
    units = np.sqrt(np.where(covariance.diagonal() > 0.0, covariance.diagonal(), 1.0))[:, None]
    values, vectors = np.linalg.eigh(covariance / units / units.T)
    kept = values > 1e-12 * values[-1]
    return units * vectors[:, kept] * np.sqrt(values[kept])


class DrawCovariance(ABC):
    """The values of some individuals, with their `effects` integrated out, in one draw.

    Matrices of `size` rows run over the individuals, and within each over the traits.
    """

    effects: str
    incidence: Incidence
    scale: str | None = None
    n_traits = 1

    @property
    def size(self) -> int:
        """The number of values."""
        return self.incidence.size * self.n_traits

    @abstractmethod
    def in_draw(self, values: Parameters) -> Floats:
        """Return the covariance of all the values, in one draw of the model's variables."""

    def root(self, values: Parameters) -> Floats:
        """Return a root of that covariance."""
        return root_of(self.in_draw(values))

    def rank(self, values: Parameters) -> int:
        """Return the most columns that the root can have."""
        return self.size

    def work(self, values: Parameters) -> float:
        """Return about how many operations `in_draw` takes."""
        return 0.0

    @abstractmethod
    def sketch(self) -> float:
        """Return a number that changes with what any record has of the term."""


class TermCovariance(DrawCovariance):
    """Values that are Z effects, in the form that BLUP needs.

    The effects are independent between the pieces of Z. Within a piece their covariance is that of
    `times`, and between traits it is the parameter `scale`.
    """

    is_normal: bool  # Whether the effects are normal, given the `unknowns` alone.

    @abstractmethod
    def unknowns(self) -> dict[str, Unknown]:
        """Return its parameters."""

    @abstractmethod
    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        """Yield Z, or the pieces that make up some of its columns."""

    @abstractmethod
    def times(self, values: Parameters, matrix: Floats, columns: slice = EVERY) -> Floats:
        """Return the covariance of the effects in one piece's `columns`, times a matrix."""

    @abstractmethod
    def targets(self, values: Parameters) -> Iterator[Target]:
        """Yield all of its effects, in order."""

    def kernel(self, values: Parameters) -> Floats:
        """Return the covariance of the individuals' values, before it is multiplied by `scale`."""
        kernel = np.zeros((self.incidence.size,) * 2)
        for rows, columns, matrix in self.pieces():
            kernel[rows, rows] += matrix @ self.times(values, matrix.T, columns)
        return kernel

    @property
    def individuals(self) -> Indices:
        """The same number for the records that have the same genetic value."""
        return self.incidence.all_rows

    def of_records(self, values: Parameters, records: Indices) -> tuple[Floats, Floats]:
        """Return the same for some records' genetic values with the individuals, and their own."""
        kernel = self.kernel(values)
        rows, _, slopes = self.incidence.within(records)
        return by_row(slopes, kernel[rows]), by_row(slopes, by_row(slopes, kernel.diagonal()[rows]))

    def gradient(self, values: Parameters, sensitivity: Floats) -> dict[str, Any]:
        """Return the derivative of sum(sensitivity * kernel) in each parameter of the kernel."""
        return {}

    def sketch(self) -> float:
        sums = self._probe_sums()
        return sum(sketch(matrix.T @ sums[rows]) for rows, _, matrix in self.pieces())

    def _probe_sums(self) -> Floats:
        return self.incidence.gather(probe(len(self.incidence.all_rows)))


class CommonCovariance(TermCovariance):
    """Effects with `unit` times one variance. `guess` is that of the individuals' values."""

    is_normal = True
    unit = 1.0

    def __init__(
        self, effects: str, scale: str | None, design: EffectDesign, guess: ByTrait
    ) -> None:
        self.effects = effects
        self.scale = scale
        self.design = design
        self.incidence = design.incidence
        self.n_traits = np.size(guess)
        self._guess = guess

    def unknowns(self) -> dict[str, Unknown]:
        guess = self._guess / (self.unit * self.design.total_variance)
        return {str(self.scale): unknown_covariance(guess)}

    @cached_property
    def _kernel(self) -> Floats:
        return self.kernel({})

    @cached_property
    def kernel_root(self) -> Floats:
        """A root of the kernel."""
        if self.rank({}) < self.size:
            return np.hstack([self.unit**0.5 * piece.matrix for piece in self.pieces()])
        return root_of(self._kernel)

    def in_draw(self, values: Parameters) -> Floats:
        between: Floats = np.atleast_2d(values[str(self.scale)])
        if self.n_traits == 1:
            return self._kernel * between
        return np.asarray(np.kron(self._kernel, between))

    def root(self, values: Parameters) -> Floats:
        between = np.atleast_2d(values[str(self.scale)])
        return np.asarray(np.kron(self.kernel_root, np.linalg.cholesky(between)))


class LevelCovariance(CommonCovariance):
    """The values of levels or individuals, of which some have records.

    They are independent, follow the recursion of `design`, or have the covariance root @ root.T.
    The `diagonal` of their covariance is computed, if it is not given.
    """

    def __init__(
        self,
        effects: str,
        scale: str,
        design: EffectDesign,
        guess: ByTrait,
        diagonal: Floats | None,
        root: Floats | None = None,
    ) -> None:
        super().__init__(effects, scale, design, guess)
        self._diagonal = diagonal
        self._root = root
        self._recorded: Indices
        self._recorded, rows = np.unique(design.incidence.all_rows, return_inverse=True)
        self.incidence = Incidence.of(rows, len(self._recorded), design.incidence.slopes)

    @cached_property
    def _selection(self) -> sparse.csr_array:
        return Incidence(self._recorded, self.design.n_effects).matrix()

    def pieces(self, within: slice = EVERY) -> Iterator[Piece]:
        yield Piece(EVERY, slice(0, self.design.n_effects), self._selection)

    def times(
        self, values: Parameters, matrix: Floats | sparse.csr_array, columns: slice = EVERY
    ) -> Floats:
        if self._root is not None:
            return self._root @ (matrix.T @ self._root).T
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return self.unit * covariance_times(self.design.recursion, dense)

    def _variances(self) -> Floats:
        if self._diagonal is not None:
            return self.unit * self._diagonal
        count = self.design.n_effects
        identity = sparse.eye_array(count, format="csc")
        spans = blocks(count, count)
        return np.concatenate(
            [self.times({}, identity[:, span])[span].diagonal() for span in spans]
        )

    def targets(self, values: Parameters) -> Iterator[Target]:
        yield Target(self.effects, EVERY, self.times(values, self._selection.T), self._variances())

    def sketch(self) -> float:
        return sketch(self.times({}, self._selection.T @ self._probe_sums()))
