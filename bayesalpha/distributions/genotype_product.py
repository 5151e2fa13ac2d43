"""X @ effects as a PyTensor Op, so that a model holds one compact copy of its genotypes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesalpha.kernels.genotypes.matrix import multiply
from bayesalpha.kernels.genotypes.tiles import Design
from bayesalpha.kernels.jit import SOURCE_DIGEST, Floats, Indices
from bayesalpha.pymc_internals.graphs import register_numba_form
from bayesalpha.pymc_internals.versions import DifferentiableOp


class GenotypeProduct(DifferentiableOp):
    """Multiplies a vector or a matrix by X, or by X' if `transposed`, given a Design's arrays.

    A `label` names the term, if our steps keep this very product in a cache.
    """

    __props__ = ("n_individuals", "n_markers", "transposed", "label")

    def __init__(
        self, n_individuals: int, n_markers: int, transposed: bool = False, label: str = ""
    ) -> None:
        self.n_individuals = n_individuals
        self.n_markers = n_markers
        self.transposed = transposed
        self.label = label
        lengths = (n_markers, n_individuals)
        self.input_length, self.output_length = lengths[::-1] if transposed else lengths

    def make_node(self, *inputs: Any) -> Apply:
        *arrays, x = inputs
        x = pt.specify_shape(pt.cast(x, "float64"), (self.input_length, *x.type.shape[1:]))
        result = pt.tensor(dtype="float64", shape=(self.output_length, *x.type.shape[1:]))
        return Apply(self, [*arrays, x], [result])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        design = Design._make([*inputs[:-1], self.n_individuals, self.n_markers])
        outputs[0][0] = multiply(design, np.array(inputs[-1]), self.transposed)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(self.output_length, *arguments[-1][-1][1:])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] for _ in node.inputs[:-1]] + [[True]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        arrays = inputs[:-1]
        other = GenotypeProduct(self.n_individuals, self.n_markers, not self.transposed)
        return [DisconnectedType()() for _ in arrays] + [other(*arrays, cotangents[0])]


def _numba_form(op: GenotypeProduct) -> Callable[..., Floats]:
    transposed = op.transposed
    n_individuals = op.n_individuals
    n_markers = op.n_markers

    def run(
        data: np.ndarray,
        tiles: Indices,
        origins: Floats,
        steps: Floats,
        n_missing: np.ndarray,
        list_starts: Indices,
        lists: np.ndarray,
        x: Floats,
    ) -> Floats:
        # PyTensor does not promise contiguous inputs, and the kernels need them.
        whole = np.ascontiguousarray
        design = Design(
            whole(data), whole(tiles), whole(origins), whole(steps), whole(n_missing),
            whole(list_starts), whole(lists), n_individuals, n_markers,
        )  # fmt: skip
        return multiply(design, np.ascontiguousarray(x), transposed)

    return run


register_numba_form(GenotypeProduct, _numba_form, int(SOURCE_DIGEST, 16))


def labelled_products(graphs: Sequence[TensorVariable]) -> dict[str, TensorVariable]:
    """Return the products in some graphs by their labels, unless two have the same."""
    ops = {node: getattr(node.owner, "op", None) for node in ancestors(graphs)}
    found = [(op.label, node) for node, op in ops.items() if isinstance(op, GenotypeProduct)]
    labels = [label for label, _ in found]
    return {label: node for label, node in found if label and labels.count(label) == 1}


def designs_in(graphs: Sequence[TensorVariable]) -> list[Design]:
    """Return the matrix of each product in some graphs."""
    designs = []
    for node in (variable.owner for variable in ancestors(graphs)):
        if node and isinstance(node.op, GenotypeProduct):
            arrays = [array.get_value(borrow=True) for array in node.inputs[:-1]]
            designs.append(Design._make([*arrays, node.op.n_individuals, node.op.n_markers]))
    return designs


def genotype_product(design: Design, effects: TensorVariable, label: str = "") -> TensorVariable:
    """Return the tensor X @ effects. It borrows the design's arrays, and copies nothing."""
    arrays = [pytensor.shared(array, borrow=True) for array in design[:-2]]
    return GenotypeProduct(design.n_individuals, design.n_markers, label=label)(*arrays, effects)
