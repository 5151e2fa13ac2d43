"""The values of a model's variables at each kept point."""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.genotype_product import labelled_products
from bayesalpha.kernels.jit import Floats
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.interpreter import Interpreter
from bayesalpha.pymc_internals.steps import Point


class Evaluator:
    """Computes every variable that a fit keeps.

    The genotype products of the `cached` terms are inputs, in the order of `labels`.
    """

    def __init__(self, model: pm.Model, cached: Collection[str]) -> None:
        variables = model.replace_rvs_by_values(model.unobserved_RVs)
        products = {k: node for k, node in labelled_products(variables).items() if k in cached}
        stand_ins = {node: node.type() for node in products.values()}
        self.labels = list(products)
        self.inputs = [*model.value_vars, *stand_ins.values()]
        self.outputs = graph_replace(variables, stand_ins) if products else variables
        self._function = Interpreter(self.inputs, self.outputs)
        self._keys = [value.name for value in model.value_vars]
        self._names = [variable.name for variable in model.unobserved_RVs]

    def __call__(self, point: Point, products: list[Floats]) -> dict[str, np.ndarray]:
        """Return the values by name. The next call may overwrite them."""
        values = self._function(*(point[key] for key in self._keys), *products)
        return dict(zip(self._names, values, strict=True))


def derived(model: pm.Model, wanted: TensorVariable, draws: Mapping[str, Floats]) -> Floats | None:
    """Return the draws of an expression, or None if those of the variables do not fix it."""
    known = [model[other] for other in draws if other in model.named_vars]
    used = set(ancestors([wanted], blockers=known))
    if not used.difference(known).isdisjoint(model.basic_RVs):
        return None
    inputs = {variable: variable.type() for variable in known if variable in used}
    output = graph_replace(wanted, inputs)
    function = pytensor.function(list(inputs.values()), output, mode=INTERPRETED)
    return np.array(list(map(function, *(draws[variable.name] for variable in inputs))))
