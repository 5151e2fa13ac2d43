"""Resuming a run that was made with other eigenvectors of a kernel, as on another processor."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.sampling.plan import blueprint_of
from bayesalpha.sampling.store import Store
from bayesalpha.terms.core.components import Components

SINGLE_PRECISION = 1e-5  # The model, and so each draw, has a root that is rounded to float32.
_DOUBLE_PRECISION = 1e-12
_SAME_SKETCH = 1e-9


def _gives(kernel: Components, coefficients: Floats, effects: Floats, rounding: float) -> bool:
    error = np.abs(kernel.root @ coefficients - effects).max()
    return bool(error <= rounding * np.abs(effects).max())


def _restate_draws(kernel: Components, store: Store, chain: int) -> Point:
    count = store.counts[chain]
    kept = slice(store.rows(kernel.free, count))
    step = store.spacing_of(kernel.free) // store.spacing_of(kernel.effects)
    effects = store.arrays[kernel.effects][chain, ::step][kept]
    draws = {name: store.arrays[name][chain, kept] for name in (kernel.coefficients, kernel.free)}
    rotated = [
        row
        for row, coefficients in enumerate(draws[kernel.coefficients])
        if not _gives(kernel, coefficients, effects[row], SINGLE_PRECISION)
    ]
    if not rotated:
        return {}
    for row in rotated:
        coefficients = kernel.coefficients_of(effects[row])
        direction = coefficients / np.linalg.norm(coefficients)
        for values in draws.values():
            values[row] = np.linalg.norm(values[row]) * direction
    # The moments cannot be rotated, so the draws that are kept stand for all.
    for name, values in draws.items():
        rows = values.reshape(len(values), -1)
        store.moments[name][chain] = [rows.mean(axis=0), count * rows.var(axis=0)]
    is_last_rotated = rotated[-1] == len(effects) - 1
    return {kernel.free: draws[kernel.free][-1].copy()} if is_last_rotated else {}


class Bases:
    """The kernels of a model. Beside each point, a checkpoint notes what their unknowns mean."""

    def __init__(self, model: pm.Model) -> None:
        blueprint = blueprint_of(model)
        free = {variable.name for variable in model.free_RVs}
        kernels = blueprint.components if blueprint else []
        self._kernels = {kernel.free: kernel for kernel in kernels if kernel.free in free}

    def note(self, point: Point) -> dict[str, Any]:
        """Return each kernel's part of a point, in a form that is the same on every machine."""
        return {
            name: {"values": kernel.root @ point[name], "sketch": kernel.sketch()}
            for name, kernel in self._kernels.items()
        }

    def restated(self, point: Point, notes: Mapping[str, Any]) -> Point:
        """Return the unknowns of a noted point that are different with our eigenvectors."""
        return {
            name: kernel.coefficients_of(notes[name]["values"])
            for name, kernel in self._kernels.items()
            if name in notes
            and math.isclose(notes[name]["sketch"], kernel.sketch(), rel_tol=_SAME_SKETCH)
            and not _gives(kernel, point[name], notes[name]["values"], _DOUBLE_PRECISION)
        }

    def are_rotated_in(self, draws: Mapping[str, Floats]) -> bool:
        """Say whether draws are of our kernels, but with other eigenvectors.

        A rotation keeps the length of the coefficients, and another kernel does not.
        """
        is_rotated = False
        for kernel in self._kernels.values():
            pairs = zip(draws[kernel.coefficients], draws[kernel.effects], strict=True)
            for theirs, effects in pairs:
                ours = kernel.coefficients_of(effects)
                if not math.isclose(np.sum(ours**2), np.sum(theirs**2), rel_tol=SINGLE_PRECISION):
                    return False
                is_rotated |= not _gives(kernel, theirs, effects, SINGLE_PRECISION)
        return is_rotated

    def restate_draws(self, store: Store, chain: int) -> Point:
        """Give a chain's draws our eigenvectors. Return what that changed in the last one."""
        changed: Point = {}
        for kernel in self._kernels.values():
            changed |= _restate_draws(kernel, store, chain)
        return changed
