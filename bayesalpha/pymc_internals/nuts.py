"""PyMC's NUTS, on a log density that we give it."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.compile.mode import Mode, get_default_mode
from pytensor.link.numba.linker import NumbaLinker
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.steps import Point, Stats


def _exact_arithmetic() -> AbstractContextManager[None]:
    """With fast math, code that PyTensor has just compiled rounds unlike that from its cache."""
    return pytensor.config.change_flags(numba__fastmath=False)


class _ExactLinker(NumbaLinker):
    """Spawned workers link a function anew, so the setting must travel with it."""

    def make_all(self, *arguments: Any, **options: Any) -> Any:
        with _exact_arithmetic():
            return super().make_all(*arguments, **options)


def _mode() -> Mode | None:
    mode = get_default_mode()
    is_numba = isinstance(mode.linker, NumbaLinker)
    return Mode(_ExactLinker(), mode.provided_optimizer) if is_numba else None


class DensityNUTS(pm.NUTS):
    """NUTS on `variables`. It reads the `extras`, the other inputs of the density, in each point.

    `sds` make its first mass matrix.
    """

    def __init__(
        self,
        variables: list[TensorVariable],
        *,
        model: pm.Model,
        log_density: TensorVariable,
        extras: dict[TensorVariable, Floats],
        start: Point,
        sds: Floats,
        **options: Any,
    ) -> None:
        values = [model.rvs_to_values[variable] for variable in variables]
        function = ValueGradFunction(
            [log_density],
            values,
            extras,
            ravel_inputs=True,
            initial_point=start,
            model=model,
            mode=_mode(),
        )
        function._pytensor_function.trust_input = True
        means = np.concatenate([start[value.name].ravel() for value in values])
        super().__init__(
            variables,
            model=model,
            logp_dlogp_func=function,
            potential=QuadPotentialDiagAdapt(len(means), means, sds**2, 10),
            initial_point=start,
            **options,
        )

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        arguments, options = super().__getnewargs_ex__()
        return arguments, {"model": options["model"]}

    def step(self, point: Point) -> tuple[Point, Stats]:
        with _exact_arithmetic():  # The first call compiles.
            return super().step(point)
