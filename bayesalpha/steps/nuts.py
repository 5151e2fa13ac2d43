"""PyMC's NUTS on one block of a model, without work that the block cannot change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesalpha.distributions.genotype_product import GenotypeProduct
from bayesalpha.kernels._jit import Floats
from bayesalpha.steps.slots import Point

_GENETIC = "genetic_values__cached"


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
    genetic_values : callable or None
        Returns X @ effects at a point. If the block leaves it constant, it replaces the product.
    spreads : mapping
        A guess of the posterior sd of variables that have units, for the first mass matrix.
    """

    def __init__(
        self,
        variables: list[Any],
        *,
        model: pm.Model,
        genetic_values: Callable[[Point], Floats] | None,
        spreads: Mapping[str, Any],
        **options: Any,
    ) -> None:
        values, start = [model.rvs_to_values[rv] for rv in variables], model.initial_point(0)
        factors = _factors(model, variables)
        log_density, extras = model.logp(factors), {}
        products = [
            node
            for node in ancestors([log_density])
            if isinstance(getattr(node.owner, "op", None), GenotypeProduct)
        ]
        self._genetic_values = None
        if (
            genetic_values is not None
            and model["y"] in factors
            and len(products) == 1
            and set(values).isdisjoint(ancestors(products))
        ):
            self._genetic_values, cached = genetic_values, products[0].type(_GENETIC)
            log_density = graph_replace(log_density, {products[0]: cached})
            extras[cached] = genetic_values(start)
        used = set(ancestors([log_density])) - set(values)
        extras |= {value: start[value.name] for value in model.value_vars if value in used}
        function = ValueGradFunction(
            [log_density], values, extras, ravel_inputs=True, initial_point=start, model=model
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
        cached = {} if self._genetic_values is None else {_GENETIC: self._genetic_values(point)}
        moved, stats = super().step({**point, **cached})
        return {**point, **{name: moved[name] for name in self.var_names}}, stats
