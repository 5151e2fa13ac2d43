"""PyMC's NUTS on one block of a model, without work that the block cannot change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.compile.mode import Mode, get_default_mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.linker import NumbaLinker

from bayesalpha.distributions.genotype_product import labelled_products
from bayesalpha.kernels.jit import Floats
from bayesalpha.step_methods.core.slots import Point


def _exact_arithmetic() -> Any:
    """With fast math, code that PyTensor has just compiled rounds unlike that from its cache."""
    return pytensor.config.change_flags(numba__fastmath=False)


class _ExactLinker(NumbaLinker):
    """Spawned workers link a function anew, so the setting must travel with it."""

    def make_all(self, *arguments: Any, **options: Any) -> Any:
        with _exact_arithmetic():
            return super().make_all(*arguments, **options)


def _mode() -> Any:
    mode = get_default_mode()
    is_numba = isinstance(mode.linker, NumbaLinker)
    return Mode(_ExactLinker(), mode.provided_optimizer) if is_numba else None


def _factors(model: pm.Model, variables: list[Any]) -> list[Any]:
    """Return the terms of the log density that involve `variables`."""
    random = model.basic_RVs
    return [
        factor
        for factor in (*random, *model.potentials)
        if factor in variables
        or not set(variables).isdisjoint(
            ancestors(factor.owner.inputs if factor.owner else [], blockers=random)
        )
    ]


class BlockNUTS(pm.NUTS):
    """NUTS on `variables`, given the rest.

    Parameters
    ----------
    variables : list
        Free random variables of `model`.
    genetic_values : mapping
        By the label of a product X @ effects, what returns it at a point. That replaces each
        product that the block leaves constant.
    spreads : mapping
        A guess of the posterior sd of variables that have units, for the first mass matrix.
    """

    def __init__(
        self,
        variables: list[Any],
        *,
        model: pm.Model,
        genetic_values: Mapping[str, Callable[[Point], Floats]],
        spreads: Mapping[str, Any],
        **options: Any,
    ) -> None:
        values = [model.rvs_to_values[rv] for rv in variables]
        start = model.initial_point(0)
        log_density = model.logp(_factors(model, variables))
        extras = {}
        self._caches = {}
        for label, product in labelled_products([log_density]).items():
            if label in genetic_values and set(values).isdisjoint(ancestors([product])):
                cached = product.type(f"{label}__cached")
                cache = genetic_values[label]
                log_density = graph_replace(log_density, {product: cached})
                self._caches[cached.name] = cache
                extras[cached] = cache(start)
        used = set(ancestors([log_density])) - set(values)
        extras |= {value: start[value.name] for value in model.value_vars if value in used}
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
        # A transformed variable has another name, and no units.
        sds = [
            np.full(start[value.name].shape, spreads.get(value.name, 1.0)).ravel()
            for value in values
        ]
        means = np.concatenate([start[value.name].ravel() for value in values])
        potential = QuadPotentialDiagAdapt(len(means), means, np.concatenate(sds) ** 2, 10)
        super().__init__(
            variables,
            model=model,
            logp_dlogp_func=function,
            potential=potential,
            initial_point=start,
            **options,
        )

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        arguments, options = super().__getnewargs_ex__()
        return arguments, {"model": options["model"]}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        cached = {name: cache(point) for name, cache in self._caches.items()}
        with _exact_arithmetic():  # The first call compiles.
            moved, stats = super().step({**point, **cached})
        return {**point, **{name: moved[name] for name in self.var_names}}, stats
