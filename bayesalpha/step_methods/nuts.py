"""PyMC's NUTS on some variables of a model, without work that they cannot change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.genotype_product import labelled_products
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.nuts import DensityNUTS
from bayesalpha.pymc_internals.steps import Point, Stats


def _factors(model: pm.Model, variables: list[TensorVariable]) -> list[TensorVariable]:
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


class ConditionalNUTS(DensityNUTS):
    """NUTS on `variables`, given the rest.

    Parameters
    ----------
    variables : list
        Free random variables of `model`.
    genetic_values : mapping
        By the label of a product X @ effects, what returns it at a point. That replaces each
        product that the variables leave constant.
    spreads : mapping
        A guess of the posterior sd of variables that have units, for the first mass matrix.
    """

    stored_name = "BlockNUTS"  # What checkpoints call it.

    def __init__(
        self,
        variables: list[TensorVariable],
        *,
        model: pm.Model,
        genetic_values: Mapping[str, Callable[[Point], Floats]],
        spreads: Mapping[str, ArrayLike],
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
        # A transformed variable has another name, and no units.
        sds = [
            np.full(start[value.name].shape, spreads.get(value.name, 1.0)).ravel()
            for value in values
        ]
        super().__init__(
            variables,
            model=model,
            log_density=log_density,
            extras=extras,
            start=start,
            sds=np.concatenate(sds),
            **options,
        )

    def step(self, point: Point) -> tuple[Point, Stats]:
        cached = {name: cache(point) for name, cache in self._caches.items()}
        moved, stats = super().step({**point, **cached})
        return {**point, **{name: moved[name] for name in self.var_names}}, stats
