"""The values of a model's variables at each kept point."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Cast
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Shape
from pytensor.tensor.type import DenseTensorType

from bayesalpha.distributions.genotype_product import labelled_products
from bayesalpha.distributions.priors import INTERPRETED
from bayesalpha.step_methods.core.slots import Point

_Cell = list[Any]


def _apply(function: Any, inputs: list[_Cell], output: _Cell, dtype: str) -> None:
    output[0] = np.asarray(function(*[cell[0] for cell in inputs]), dtype)


def _numpy_function(node: Any) -> Any:
    """Return NumPy's own form of the simplest operations, where its result is the same."""
    if isinstance(node.op, ViewOp) and isinstance(node.outputs[0].type, DenseTensorType):
        return np.asarray
    if isinstance(node.op, Sum) and node.inputs[0].dtype == "float64":
        return functools.partial(np.add.reduce, axis=node.op.axis)
    if isinstance(node.op, DimShuffle):
        order = node.op.new_order
        if [axis for axis in order if axis != "x"] == list(range(node.inputs[0].ndim)):
            return operator.itemgetter(tuple(None if k == "x" else slice(None) for k in order))
    if not isinstance(node.op, Elemwise):
        return None
    if isinstance(node.op.scalar_op, Cast):
        return np.asarray
    name, *counts = getattr(node.op.scalar_op, "nfunc_spec", None) or ("",)
    is_plain = counts == [len(node.inputs), 1] and "float64" in {
        variable.dtype for variable in node.inputs
    }
    return vars(np).get(name) if is_plain else None


def _operation(node: Any, cells: dict[Any, _Cell]) -> Callable[[], Any]:
    """Return what computes a node. PyTensor's checks would take ten times as long as a ufunc."""
    if function := _numpy_function(node):
        inputs = [cells[variable] for variable in node.inputs]
        (output,) = node.outputs
        return functools.partial(_apply, function, inputs, cells[output], output.dtype)
    return node.op.make_thunk(node, cells, {variable: [True] for variable in cells}, [], impl="py")


def _varying_operations(graph: FunctionGraph, cells: dict[Any, _Cell]) -> list[Callable[[], Any]]:
    """Fill the cells that are the same at every point, and return what computes the others."""
    fixed = {variable for variable in cells if isinstance(variable, Constant | SharedVariable)}
    for variable in fixed:
        cells[variable][0] = (
            variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)
        )
    operations = []
    for node in graph.toposort():
        if isinstance(node.op, Shape) and None not in (shape := node.inputs[0].type.shape):
            cells[node.outputs[0]][0] = np.array(shape, np.int64)
        elif fixed.issuperset(node.inputs):
            _operation(node, cells)()
        else:
            operations.append(_operation(node, cells))
            continue
        fixed.update(node.outputs)
    return operations


class Evaluator:
    """Interprets the model's graph: so few operations are not worth compiling.

    The genotype products of the `cached` terms are inputs, in the order of `labels`.
    """

    def __init__(self, model: pm.Model, cached: Mapping[str, Any]) -> None:
        variables = model.replace_rvs_by_values(model.unobserved_RVs)
        products = {k: node for k, node in labelled_products(variables).items() if k in cached}
        stand_ins = {node: node.type() for node in products.values()}
        outputs = graph_replace(variables, stand_ins) if products else variables
        graph = FunctionGraph(outputs=outputs, copy_inputs=False, copy_orphans=False)
        MergeOptimizer().rewrite(graph)
        inputs = [*model.value_vars, *stand_ins.values()]
        cells: dict[Any, _Cell] = {variable: [None] for variable in (*graph.variables, *inputs)}
        self.labels = list(products)
        self._keys = [value.name for value in model.value_vars]
        self._operations = _varying_operations(graph, cells)
        self._inputs = [cells[variable] for variable in inputs]
        names = [rv.name for rv in model.unobserved_RVs]
        self._outputs = {
            name: cells[output] for name, output in zip(names, graph.outputs, strict=True)
        }

    def __call__(self, point: Point, products: list[Any]) -> dict[str, Any]:
        """Return the values by name. The next call may overwrite them."""
        given = [*(point[key] for key in self._keys), *products]
        for cell, value in zip(self._inputs, given, strict=True):
            cell[0] = np.asarray(value)
        for operation in self._operations:
            operation()
        return {name: np.asarray(cell[0]) for name, cell in self._outputs.items()}


def derived(model: pm.Model, name: str, draws: Mapping[str, Any]) -> Any:
    """Return the draws of a deterministic, or None if those of the others do not fix it."""
    known = [model[other] for other in draws if other in model.named_vars]
    used = set(ancestors([model[name]], blockers=known))
    if not used.difference(known).isdisjoint(model.basic_RVs):
        return None
    inputs = {variable: variable.type() for variable in known if variable in used}
    output = graph_replace(model[name], inputs)
    function = pytensor.function(list(inputs.values()), output, mode=INTERPRETED)
    return np.array(list(map(function, *(draws[variable.name] for variable in inputs))))
