"""Runs a small PyTensor graph in NumPy, once for each kept draw.

PyTensor's own functions either take seconds to compile, or add a quarter or more to the time of a
small model's draw. `benchmarks/evaluation.py` compares them.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.scalar import Cast, Identity
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Shape
from pytensor.tensor.type import DenseTensorType

_Cell = list[Any]


def _apply(function: Callable[..., Any], inputs: list[_Cell], output: _Cell, dtype: str) -> None:
    output[0] = np.asarray(function(*[cell[0] for cell in inputs]), dtype)


def _numpy_function(node: Apply) -> Callable[..., Any] | None:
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
    if isinstance(node.op.scalar_op, Cast | Identity):
        return np.asarray
    name, *counts = getattr(node.op.scalar_op, "nfunc_spec", None) or ("",)
    is_plain = counts == [len(node.inputs), 1] and "float64" in {
        variable.dtype for variable in node.inputs
    }
    return vars(np).get(name) if is_plain else None


def _operation(node: Apply, cells: dict[Variable, _Cell]) -> Callable[[], Any]:
    """Return what computes a node. PyTensor's checks would take ten times as long as a ufunc."""
    if function := _numpy_function(node):
        inputs = [cells[variable] for variable in node.inputs]
        (output,) = node.outputs
        return functools.partial(_apply, function, inputs, cells[output], output.dtype)
    return node.op.make_thunk(node, cells, {variable: [True] for variable in cells}, [], impl="py")


def _varying_operations(
    graph: FunctionGraph, cells: dict[Variable, _Cell]
) -> list[Callable[[], Any]]:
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


class Interpreter:
    """Computes the `outputs` from the `inputs`, as `pytensor.function` would."""

    def __init__(self, inputs: list[TensorVariable], outputs: list[TensorVariable]) -> None:
        graph = FunctionGraph(outputs=outputs, copy_inputs=False, copy_orphans=False)
        MergeOptimizer().rewrite(graph)
        cells: dict[Variable, _Cell] = {
            variable: [None] for variable in (*graph.variables, *inputs)
        }
        self._operations = _varying_operations(graph, cells)
        self._inputs = [cells[variable] for variable in inputs]
        self._outputs = [cells[variable] for variable in graph.outputs]

    def __call__(self, *values: ArrayLike) -> list[np.ndarray]:
        """Return the outputs. The next call may overwrite them."""
        for cell, value in zip(self._inputs, values, strict=True):
            cell[0] = np.asarray(value)
        for operation in self._operations:
            operation()
        return [np.asarray(cell[0]) for cell in self._outputs]
