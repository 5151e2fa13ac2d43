"""The values of a model's variables at each kept point."""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.distributions.genotype_product import labelled_products
from bayesalpha.kernels.jit import Floats, Indices
from bayesalpha.kernels.numerics.blas_threads import one_thread
from bayesalpha.pymc_internals.graphs import INTERPRETED
from bayesalpha.pymc_internals.interpreter import Interpreter
from bayesalpha.pymc_internals.steps import Point
from bayesalpha.terms.core.heritability import GENETIC_VALUES

WATCHED = "sampled genetic values"
_MOST_WATCHED = 20


def _genetic_values(model: pm.Model) -> list[TensorVariable]:
    """Return the total genetic values of a factory's model, or each term's in the user's own."""
    named = {node.name: node for node in ancestors(model.deterministics) if node.name}
    if GENETIC_VALUES in named:
        return [named[GENETIC_VALUES]]
    return [named[name] for name in sorted(named) if name.endswith(GENETIC_VALUES)]


@functools.cache
def _spread_over(size: int) -> Indices:
    """Return some places without a pattern. Those of RandomState are the same in every NumPy."""
    return np.random.RandomState(0).permutation(size)[:_MOST_WATCHED]


class Evaluator:
    """Computes every variable that a fit keeps.

    The genotype products of the `cached` terms are inputs, in the order of `labels`. If the run
    `is_watched`, there is one more variable, `WATCHED`: a sample of the genetic values.
    """

    def __init__(self, model: pm.Model, cached: Collection[str], is_watched: bool = False) -> None:
        watched = _genetic_values(model) if is_watched else []
        variables = model.replace_rvs_by_values([*model.unobserved_RVs, *watched])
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
        with one_thread():  # Others would spin until the next draw, on the cores of the chains.
            values = self._function(*(point[key] for key in self._keys), *products)
        found = dict(zip(self._names, values, strict=False))
        if genetic := values[len(self._names) :]:
            flat = np.concatenate([np.ravel(term) for term in genetic])
            found[WATCHED] = flat[_spread_over(len(flat))]
        return found


def as_function(
    model: pm.Model, wanted: TensorVariable, names: Collection[str]
) -> tuple[Callable[..., Floats], list[str]] | None:
    """Return an expression as a function of some of the named variables, if they fix it."""
    known = [model[other] for other in names if other in model.named_vars]
    used = set(ancestors([wanted], blockers=known))
    if not used.difference(known).isdisjoint(model.basic_RVs):
        return None
    inputs = {variable: variable.type() for variable in known if variable in used}
    output = graph_replace(wanted, inputs)
    function = pytensor.function(list(inputs.values()), output, mode=INTERPRETED)
    return function, [variable.name for variable in inputs]


def derived(model: pm.Model, wanted: TensorVariable, draws: Mapping[str, Floats]) -> Floats | None:
    """Return the draws of an expression, or None if those of the variables do not fix it."""
    if (found := as_function(model, wanted, draws)) is None:
        return None
    function, names = found
    return np.array(list(map(function, *(draws[name] for name in names))))
