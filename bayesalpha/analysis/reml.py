"""A model of normal effects, solved at given parameters or at those that REML or ML finds."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy import linalg, sparse

from bayesalpha.kernels.jit import Floats
from bayesalpha.kernels.normal.mixed_model import Solution, compress, compressed_size
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.sampling.convergence import ConvergenceWarning
from bayesalpha.terms.core.covariance import Parameters, TermCovariance
from bayesalpha.terms.core.unknowns import Unknown

MAX_EQUATIONS = 10_000  # Time is cubic in their number, and memory quadratic.
_FIRST_STEP = 0.3
_DIFFERENCE = 1e-6


def known_value(model: pm.Model, name: str) -> Any:
    """Return the value of a variable, or None if it is unknown."""
    (value,) = model.replace_rvs_by_values([model[name]])
    if not set(model.value_vars).isdisjoint(ancestors([value])):
        return None
    return np.array(value.eval(mode=INTERPRETED), float)[()]


class MixedModel:
    """y = fixed @ b + the covariances + residuals, for a table y with a column for each trait.

    `noise` names the residual (co)variance. `precisions` are those of b's normal prior about zero,
    with a column for each trait. The likelihood is the `restricted` one, or else the full one.
    """

    def __init__(
        self,
        y: Floats,
        weights: Floats,
        fixed: Floats,
        precisions: Floats,
        covariances: Sequence[TermCovariance],
        noise: str,
        restricted: bool = True,
    ) -> None:
        self.covariances = covariances
        self._noise = noise
        self.n_traits = y.shape[1]
        # A column whose effect has a prior may be aliased, as the means of founders often are.
        anchors = np.eye(fixed.shape[1])[precisions.all(axis=1)]
        basis, triangle = np.linalg.qr(np.vstack([fixed, anchors]))
        basis = basis[: len(fixed)]
        self._to_fixed = (
            linalg.solve_triangular(triangle, np.eye(len(triangle))) if len(triangle) else triangle
        )
        # Terms of the same individuals share their columns.
        matrices = [sparse.csr_array(basis)]
        self._places = []
        for term_covariance in covariances:
            incidence = term_covariance.incidence.matrix()
            same = [
                k
                for k, m in enumerate(matrices)
                if m.shape == incidence.shape and not (m != incidence).nnz
            ]
            self._places.append(same[0] if same else len(matrices))
            matrices += [] if same else [incidence]
        ends = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
        if (size := compressed_size(y, ends[-1])) > MAX_EQUATIONS:
            raise ValueError(
                f"Without MCMC the limit is {MAX_EQUATIONS:,} equations, and this model has "
                f"{size:,}: one for each trait and each record, or each individual and level if "
                "those are fewer."
            )
        self._data = data = compress(sparse.hstack(matrices, "csr"), y, weights)
        self.n_cells = len(data.values)
        self._designs = [data.design[:, ends[k] : ends[k + 1]] for k in self._places]
        fixed_by_cell = (data.design[:, : ends[1]] @ np.eye(ends[1]))[data.rows]
        self._fixed = (fixed_by_cell[:, :, None] * np.eye(y.shape[1])[data.traits, None]).reshape(
            len(fixed_by_cell), -1
        )
        to_fixed = np.kron(self._to_fixed, np.eye(y.shape[1]))
        self._precision = to_fixed.T * precisions.ravel() @ to_fixed
        self._kernels = {k: self._kernel(k, {}) for k, term in enumerate(covariances) if term.scale}
        has_prior = precisions.ravel() > 0.0
        random = np.kron(triangle, np.eye(y.shape[1]))[:, has_prior]
        self._random = None if restricted else random / np.sqrt(precisions.ravel()[has_prior])
        self.constant = restricted * 2.0 * y.shape[1] * np.log(abs(triangle.diagonal())).sum()
        self.constant -= np.log(weights) @ (~np.isnan(y)).sum(axis=1)

    def _kernel(self, k: int, values: Parameters) -> Floats:
        return self._designs[k] @ (self._designs[k] @ self.covariances[k].kernel(values)).T

    def covariance(self, k: int, values: Parameters) -> Floats:
        """Return the covariance between traits that multiplies a term's kernel."""
        scale = self.covariances[k].scale
        return np.atleast_2d(values[scale] if scale else 1.0)

    def solve(self, values: Parameters) -> Solution:
        """Return the solution at these parameters."""
        terms = [
            (
                self._kernels[k] if term.scale else self._kernel(k, values),
                self.covariance(k, values),
            )
            for k, term in enumerate(self.covariances)
        ]
        try:
            noise = np.atleast_2d(values[self._noise])
            return Solution(self._data, self._fixed, self._precision, terms, noise, self._random)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The equations are singular: some fixed effect has no records of a trait, or the "
                "residual variance is all but zero."
            ) from None

    def cells(
        self, k: int, values: Parameters, cross: Floats, individuals: Any = slice(None)
    ) -> Floats:
        """Return Cov(cells, targets by traits), given that of targets with a term's individuals."""
        by_cell = (self._designs[k][:, individuals] @ cross.T)[self._data.rows]
        return (by_cell[:, :, None] * self.covariance(k, values)[self._data.traits, None]).reshape(
            len(by_cell), -1
        )

    def no_cells(self, count: int) -> Floats:
        """Return what `cells` does for targets that no term affects."""
        return np.zeros((self.n_cells, count * self.n_traits))

    def loadings(self, fixed: Floats) -> Any:
        """Return what `Solution.predict` needs to add rows of fixed @ b to its targets."""
        return np.kron((fixed @ self._to_fixed).T, np.eye(self.n_traits))

    def _gradient(self, solution: Solution, values: Parameters) -> dict[str, Any]:
        sensitivity = solution.sensitivity()
        found = {self._noise: solution.gradient(sensitivity, None)}
        for k, (term_covariance, design) in enumerate(
            zip(self.covariances, self._designs, strict=True)
        ):
            if scale := term_covariance.scale:  # Terms whose variances are tied share one.
                found[scale] = found.get(scale, 0.0) + solution.gradient(
                    sensitivity, self._kernels[k]
                )
            else:
                found |= term_covariance.gradient(values, design.T @ (design.T @ sensitivity).T)
        return found

    def estimate(self, known: Parameters, unknowns: Mapping[str, Unknown]) -> dict[str, Any]:
        """Return all the parameters, with the unknown ones where the likelihood is highest."""
        from scipy import optimize

        ends = np.cumsum([unknown.size for unknown in unknowns.values()], dtype=int)

        def split(free: Floats) -> dict[str, Floats]:
            return dict(zip(unknowns, np.split(_FIRST_STEP * free, ends), strict=False))

        def values_at(free: Floats) -> dict[str, Any]:
            return {
                **known,
                **{
                    name: unknowns[name].value(coordinates)
                    for name, coordinates in split(free).items()
                },
            }

        def deviance(free: Floats) -> tuple[float, Floats]:
            solution = self.solve(values := values_at(free))
            gradient = self._gradient(solution, values)
            slopes = []
            for name, coordinates in split(free).items():
                for step in _DIFFERENCE * np.eye(len(coordinates)):
                    change = unknowns[name].value(coordinates + step) - unknowns[name].value(
                        coordinates - step
                    )
                    slopes.append(np.sum(gradient[name] * change))
            return solution.deviance - first, np.array(slopes) * _FIRST_STEP / (2.0 * _DIFFERENCE)

        if not unknowns:
            return dict(known)
        first = self.solve(
            values_at(np.zeros(ends[-1]))
        ).deviance  # So that units do not affect the stop.
        options = {"ftol": 1e-11, "gtol": 1e-5, "maxiter": 500, "maxcor": 30}
        best = optimize.minimize(
            deviance, np.zeros(ends[-1]), jac=True, method="L-BFGS-B", options=options
        )
        if best.status == 1:
            method = "REML" if self._random is None else "ML"
            message = f"{method} did not converge: {best.message}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return values_at(best.x)
