"""The covariances of the `structures`, for the methods that integrate the deviations out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesalpha.kernels.hierarchy.correlation import Chromosomes
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.hierarchy.state import FamilyLayout
from bayesalpha.terms.core.covariance import EVERY, Parameters, Target
from bayesalpha.terms.core.unknowns import Unknown, unknown_variances
from bayesalpha.terms.hierarchy.covariance import DeviationParameters, FamilyCovariance


@dataclass(frozen=True)
class _Form:
    """B, from the variable `name`."""

    name: str

    @property
    def names(self) -> list[str]:
        """The variables that `times` reads."""
        return [self.name]


class FamilyVariances(_Form):
    """B is the identity, times each family's own variance."""

    kind: ClassVar[str] = "family_variances"

    def times(self, values: Parameters, matrix: Floats, family: int | None = None) -> Floats:
        """Return B matrix. A new family has the mean of the others' variances."""
        variances = np.asarray(values[self.name])
        return matrix * (variances.mean() if family is None else variances[family])

    def diagonal(self, values: Parameters, family: int) -> Floats | float:
        """Return that of B."""
        return values[self.name][family]

    def unknown(self, guess: float, n_families: int) -> Unknown:
        """Return the parameter in the form that REML searches over."""
        return unknown_variances(guess, n_families)


class UnstructuredMatrix(_Form):
    """B is one matrix for all families."""

    kind: ClassVar[str] = "unstructured"

    def times(self, values: Parameters, matrix: Floats, family: int | None = None) -> Floats:
        """Return B matrix."""
        return values[self.name] @ matrix

    def diagonal(self, values: Parameters, family: int) -> Floats | float:
        """Return that of B."""
        return np.diagonal(values[self.name])

    def unknown(self, guess: float, n_families: int) -> Unknown:
        """Return a parameter that must be given."""

        def refuse(_: Floats) -> Any:
            raise ValueError(
                f"blup cannot estimate {self.name}, which would need more families than markers. "
                f"Pass {self.name}=, or use sample."
            )

        return Unknown(1, refuse)


def stored_form(
    stored: Any, name: str
) -> DeviationParameters | FamilyVariances | UnstructuredMatrix:
    """Return the form of B, from a description's `covariance` and `variance`."""
    for form in (FamilyVariances, UnstructuredMatrix):
        if stored == form.kind:
            return form(name)
    arguments, *names = stored
    return DeviationParameters(Chromosomes(*arguments), *names)


class StructureCovariance(FamilyCovariance):
    """Each family's deviations have the covariance of a `form`."""

    def __init__(
        self,
        effects: str,
        layout: FamilyLayout,
        form: FamilyVariances | UnstructuredMatrix,
        guess: float,
    ) -> None:
        super().__init__(effects, layout)
        self._form = form
        self._guess = guess

    def unknowns(self) -> dict[str, Unknown]:
        return {self._form.name: self._form.unknown(self._guess, len(self._layout.designs))}

    def times(self, values: Parameters, matrix: Floats, columns: slice = EVERY) -> Floats:
        return self._form.times(values, matrix, columns.start // len(matrix))

    def targets(self, values: Parameters) -> Iterator[Target]:
        for family, (members, columns, matrix) in enumerate(self.pieces()):
            cross = self.times(values, matrix.T, columns)
            yield Target(self.effects, members, cross, self._form.diagonal(values, family))

    def gradient(self, values: Parameters, sensitivity: Floats) -> dict[str, Any]:
        """Return that of the families' variances. An unstructured matrix is never estimated."""
        traces = [(x @ sensitivity[members, members] * x).sum() for members, x in self._families()]
        return {self._form.name: np.array(traces)}
